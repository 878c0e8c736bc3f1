//! Tells the notes what the upstream made of a request that may be a post.

use pingora::http::ResponseHeader;

use crate::config::Site;
use crate::gate::Gate;
use crate::gate::context::RequestContext;
use crate::gate::journals::journals_in_header;
use crate::gate::notes::PostWatch;

/// Also takes out the header in which the upstream says where it has published something.
#[inline]
pub fn note_response(
    gate: &Gate,
    context: &RequestContext,
    site: &Site,
    watch: Option<&PostWatch>,
    response: &mut ResponseHeader,
) {
    let name = site.search.published_header.as_ref();
    if let Some(name) = name.filter(|&name| response.headers.contains_key(name)) {
        let journals = journals_in_header(&site.rules, &response.headers, name);
        response.remove_header(name);
        let item = watch.and_then(PostWatch::cancel);
        if site.recent_posts.is_some() {
            gate.live.notes.add_published(context, site, &journals, item.as_deref());
        }
    } else if let Some(watch) = watch {
        watch.respond(response.status.as_u16());
    }
}
