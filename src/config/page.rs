//! `[error_page]`, and the other pages that the gate serves itself.

use bytes::Bytes;
use http::StatusCode;

use super::inputs::Inputs;
use crate::formats::document::Table;

#[derive(Clone, Debug)]
pub struct HtmlPage {
    pub status: StatusCode,
    /// HTML.
    pub body: Bytes,
}

impl HtmlPage {
    pub(super) fn read_error_page(table: Option<Table>, inputs: &mut Inputs) -> Self {
        let status = table.as_ref().and_then(|table| table.get("status")?.number(400..=599));
        let status = status
            .and_then(|code| StatusCode::from_u16(code).ok())
            .unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
        match table.as_ref().and_then(|table| inputs.file(table.get("file")?)) {
            Some(body) => Self { status, body: body.into() },
            None => Self::built_in(
                status,
                "This page is not available right now",
                "Please try again in a little while.",
            ),
        }
    }

    pub fn not_found() -> Self {
        Self::built_in(
            StatusCode::NOT_FOUND,
            "This page does not exist",
            "Check the address and try again.",
        )
    }

    pub fn built_in(status: StatusCode, heading: &'static str, advice: &'static str) -> Self {
        let page = include_str!("page.html").replace("{status}", &status.to_string());
        Self { status, body: page.replace("{heading}", heading).replace("{advice}", advice).into() }
    }
}
