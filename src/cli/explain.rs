//! `quietgate explain`.

use std::io::{self, Write};
use std::net::IpAddr;

use clap::Args;
use http::{HeaderValue, Method};

use super::local::with_store;
use super::login::cookie_header;
use super::{Common, configure, write_problem};
use crate::formats::problem::{OneLine, Severity};
use crate::gate::Gate;
use crate::gate::ban_details::Outcome;
use crate::gate::explain::{ExplainRequest, Explanation};
use crate::gate::live::Live;
use crate::{replica, sources};

/// Say what the gate would do with a request, and why
///
/// It needs no running gate. It makes the look-ups that the request would, so those need the upstream.
#[derive(Args)]
#[command(after_help = "\
Examples:
  quietgate explain https://diary.example/~alice --ip 203.0.113.7
  quietgate explain https://diary.example/~alice/comments --user pest --method POST
  quietgate explain https://diary.example/comments --user pest --form 'post=7&text=Hi'
  quietgate explain https://diary.example/ --cookie 'session=eyJ1c2Vy...'")]
pub struct Explain {
    /// The page that the visitor asks for
    url: String,
    /// The visitor's address
    #[arg(long, value_name = "ADDRESS")]
    ip: Option<IpAddr>,
    /// The name that the visitor is logged in with
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// The visitor's Cookie header, to see whom the gate reads from it
    #[arg(long, value_name = "HEADER", value_parser = cookie_header)]
    cookie: Option<HeaderValue>,
    /// The request's body: a URL-encoded form, JSON, or multipart
    #[arg(long, value_name = "BODY", allow_hyphen_values = true)]
    form: Option<String>,
    /// Posting-only bans block every method but GET, HEAD and OPTIONS [default: GET, or POST with --form]
    #[arg(long, value_parser = |text: &str| text.to_uppercase().parse::<Method>())]
    method: Option<Method>,
}

impl Explain {
    pub(super) fn run(self, common: &Common) -> anyhow::Result<()> {
        let origin = common.origin();
        let reading = if self.cookie.is_some() {
            origin.read(None)
        } else {
            origin.read_without_session_secrets()
        };
        let config = configure(reading)?.0;
        if self.cookie.is_some() {
            sources::fetch_missing_keys(&config);
        }
        let survey = sources::survey(config.clone(), |_, _| true);
        for problem in survey.problems.iter().filter(|problem| problem.severity == Severity::Error)
        {
            write_problem(&mut io::stderr(), problem)?;
        }
        let given = self.user.clone();
        let Self { url, ip, user, cookie, form, method } = self;
        let gate = Gate::new(Live::new(survey.state, Default::default()));
        let explanation = with_store(&config, async |store| {
            let failure = replica::survey(store, &gate.live).await.err();
            let mut explanation = gate
                .explain(ExplainRequest { url, method, ip, user, cookie, form }, &|_| true)
                .await?;
            explanation.notes.extend(
                failure.map(|error| format!("{error}; its last copy was used, if there is one")),
            );
            Ok(explanation)
        })?;
        Ok(common.print(&explanation, |out| describe(&explanation, given.as_ref(), out))?)
    }
}

fn describe(
    explanation: &Explanation,
    given: Option<&String>,
    out: &mut dyn Write,
) -> io::Result<()> {
    match (explanation.verdict, &explanation.details.scope) {
        (Outcome::Block, _) => writeln!(out, "block: {}", explanation.details)?,
        (Outcome::Pass, Some(_)) => {
            writeln!(out, "pass, as this is a dry run: {}", explanation.details)?
        }
        (Outcome::Pass, None) => writeln!(out, "pass: no ban holds against this request")?,
    }
    let user = explanation.user.as_ref().map(|user| {
        let how = match explanation.verified {
            _ if given == Some(user) => "as given; --cookie shows the name that a session yields",
            true => "verified",
            false => "a claim",
        };
        format!("{user} ({how})")
    });
    let ended =
        explanation.ended_user.as_ref().map(|user| format!("{user} (the session has ended)"));
    let journals = explanation.found.iter().map(|found| ("journal", Some(found.to_string())));
    let rows = [
        ("address", explanation.address.map(|address| address.to_string())),
        ("user", user.or(ended).or_else(|| Some("nobody is logged in".into()))),
    ];
    let lift = explanation.address.filter(|_| explanation.details.autoblocked).map(|address| {
        format!("if this is somebody else: quietgate autoblocks lift --ip {address}")
    });
    let notes = explanation.notes.iter().cloned().chain(lift).map(|note| ("note", Some(note)));
    let rows = [("site", explanation.site.clone())].into_iter().chain(journals).chain(rows);
    let mut rows = rows.chain(notes).filter_map(|(label, value)| Some((label, value?)));
    rows.try_for_each(|(label, value)| writeln!(out, "  {label:8} {}", OneLine(&value)))
}
