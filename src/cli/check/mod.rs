//! `quietgate check`.

mod logins;

use std::sync::Arc;

use clap::Args;
use serde::Serialize;

use super::local::with_store;
use super::login::{Inspection, LoginArgs};
use super::{Common, Failed, runtime, write_problem};
use crate::config::{Config, Database};
use crate::core::name_rules::Case;
use crate::core::place::{Pattern, Site};
use crate::formats::problem::{OneLine, Problem, Problems, Severity};
use crate::formats::quantity::counted;
use crate::sources;
use crate::store::{Store, StoreError};

/// Report every problem in the configuration, blocklists, feeds and store
///
/// Exits 1 on an error or a bad blocklist entry. A feed's unusable lines are only warnings.
/// With --cookie it also tries a real login, and exits 1 if it finds no user.
#[derive(Args)]
pub struct Check {
    #[command(flatten)]
    login: LoginArgs,
}

#[derive(Default, Serialize)]
struct Report {
    ok: bool,
    problems: Vec<Problem>,
    sources: Vec<Count>,
    /// What each site made of `--cookie`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    logins: Vec<Inspection>,
}

#[derive(Serialize, PartialEq, Eq, PartialOrd, Ord)]
struct Count {
    source: String,
    scope: String,
    bans: usize,
}

/// More sources than this are summed up in one line.
const MOST_LISTED: usize = 30;

impl Check {
    pub(super) fn run(self, common: &Common) -> anyhow::Result<()> {
        let headers = self.login.headers()?;
        let reading = common.origin().read(None);
        let has_sessions =
            |config: &Config| config.sites.iter().any(|site| site.sessions.is_some());
        let has_untried_sessions =
            headers.is_none() && reading.draft.as_ref().is_some_and(has_sessions);
        let mut report = Report { problems: reading.problems, ..Report::default() };
        if let Some(mut survey) =
            reading.draft.map(Arc::new).map(|config| sources::survey(config, |_, _| true))
        {
            survey.try_downloads();
            report.problems.extend(alias_warnings(&survey.state.config));
            report.problems.extend(survey.problems);
            report.problems.extend(store_problems(&survey.state.config)?);
            for bans in survey.state.snapshot.scopes() {
                report.sources.extend(bans.lists.iter().map(|list| Count {
                    source: list.source.name().to_owned(),
                    scope: bans.scope.to_string(),
                    bans: list.count(),
                }));
            }
            report.sources.sort();
            if let Some(headers) = headers.filter(|_| !reading.has_errors) {
                sources::fetch_missing_keys(&survey.state.config);
                report.logins =
                    runtime()?.block_on(logins::inspect(&survey.state.config, &headers));
                report.problems.extend(logins::problems(&survey.state.config, &report.logins));
            }
        }
        let errors =
            report.problems.iter().filter(|problem| problem.severity == Severity::Error).count();
        report.ok = errors == 0;
        common.print(&report, |out| {
            for Count { source, scope, bans } in
                report.sources.iter().filter(|_| report.sources.len() <= MOST_LISTED)
            {
                writeln!(
                    out,
                    "{}: {} in {}",
                    OneLine(source),
                    counted(*bans, "ban"),
                    OneLine(scope)
                )?;
            }
            report.logins.iter().try_for_each(|login| login.describe(out))?;
            report.problems.iter().try_for_each(|problem| write_problem(out, problem))?;
            if has_untried_sessions {
                writeln!(out, "No login was tried. To see that bans by name will hold: quietgate check --cookie 'HEADER'")?;
            }
            let bans = counted(report.sources.iter().map(|count| count.bans).sum(), "ban");
            let (errors, warnings) =
                (counted(errors, "error"), counted(report.problems.len() - errors, "warning"));
            let verdict = if report.ok { "ok" } else { "failed" };
            writeln!(
                out,
                "{verdict}: {bans} from {}, {errors}, {warnings}",
                counted(report.sources.len(), "source")
            )
        })?;
        if report.ok { Ok(()) } else { Err(Failed(Vec::new()).into()) }
    }
}

/// Warns where owners make their own bans and one journal's name can be read as another's.
fn alias_warnings(config: &Config) -> Vec<Problem> {
    let mut problems = Problems::new(config.origin.name());
    for site in config.sites.iter().filter(|site| site.folder.is_some() || site.rules.accounts) {
        let Site { name, journals, names, alphabet, .. } = &site.rules;
        let has_hosts = journals.patterns.iter().any(|found| matches!(found, Pattern::Host { .. }));
        let has_paths = journals.patterns.iter().any(|found| matches!(found, Pattern::Path { .. }));
        if has_hosts && names.case == Case::FirstLetter {
            let message = "a host cannot tell the journal of Bob from that of BOB, \
                           so the bans of both hold on it";
            let hint = format!("name journals by path under [sites.{name}.journals]");
            problems.warn(None, message, hint);
        }
        if (has_hosts || has_paths) && alphabet.is_none() {
            let message = "the bans of alice also hold on a journal called alice.js, \
                           and those of ann_b on the host ann-b";
            let hint = format!(
                "say what a name may hold under [sites.{name}], like name_alphabet = \"a-z0-9_\""
            );
            problems.warn(None, message, hint);
        }
    }
    problems.into_vec()
}

/// Checks the store without creating tables or changing any ban.
fn store_problems(config: &Config) -> anyhow::Result<Vec<Problem>> {
    let mut problems = Problems::new("store");
    with_store(config, async |store| {
        if store.also_trusts_system_roots() {
            let hint =
                "use sslmode=verify-full, so that a certificate must at least be for this host";
            let message = "`sslrootcert` adds to the authorities that the system trusts, \
                           and does not replace them";
            problems.warn(None, message, hint);
        }
        if let Database::Sqlite(path) = store.database()
            && let Err(error) = path.try_exists()
        {
            problems.warn(
                None,
                format_args!("it was not tried: {error}"),
                "run this as the gate's user",
            );
        } else if let Err(error) = try_store(store, config, &mut problems).await {
            problems.error(None, error, "");
        }
        // The damaged rows have been listed above.
        store.damage.forget();
        Ok(())
    })?;
    Ok(problems.into_vec())
}

async fn try_store(
    store: &Store,
    config: &Config,
    problems: &mut Problems,
) -> Result<(), StoreError> {
    if store.is_new().await? {
        return Ok(());
    }
    for row in store.damaged_rows().await? {
        problems.warn(None, row, "no other is affected, and `quietgate repair` clears it");
    }
    store
        .each_ban(|scope, ban| {
            let warning = config.warning(scope, &ban.subject);
            if let Some(warning) = warning.or_else(|| config.name_warning(scope, &ban.subject)) {
                problems.warn(None, format_args!("in {scope}, {warning}"), "");
            }
        })
        .await?;
    if let Err(error) = store.try_writing().await {
        problems.warn(None, "its bans hold, but none can be made or lifted", error);
    }
    Ok(())
}
