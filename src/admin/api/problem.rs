//! Errors as `application/problem+json` (RFC 9457).

use axum::Json;
use axum::extract::rejection::{BytesRejection, PathRejection, QueryRejection};
use axum::response::{IntoResponse, Response};
use http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderValue, StatusCode};
use serde::Serialize;
use utoipa::ToSchema;

use crate::admin::tokens::{Denied, WINDOW};
use crate::moderation::Refused;

#[derive(Serialize, ToSchema)]
pub struct Problem {
    title: &'static str,
    status: u16,
    /// What went wrong, for a person.
    detail: String,
    /// The same request would succeed with `"force": true`.
    needs_force: bool,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { title, status: status.as_u16(), detail: detail.to_string(), needs_force: false }
    }

    pub fn invalid(detail: impl ToString) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
    }
}

impl Refused {
    pub(in crate::admin) fn status(&self) -> StatusCode {
        match self {
            Self::Forbidden(_) => StatusCode::FORBIDDEN,
            Self::NotFound(_) => StatusCode::NOT_FOUND,
            Self::AlreadyBanned(_) => StatusCode::CONFLICT,
            Self::TooManyChanges => StatusCode::TOO_MANY_REQUESTS,
            Self::Invalid(_) | Self::NeedsForce(_) | Self::OverQuota => {
                StatusCode::UNPROCESSABLE_ENTITY
            }
            Self::Store(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

impl From<Refused> for Problem {
    fn from(refused: Refused) -> Self {
        let needs_force = matches!(refused, Refused::NeedsForce(_));
        Self { needs_force, ..Self::new(refused.status(), refused) }
    }
}

impl From<Denied> for Problem {
    fn from(denied: Denied) -> Self {
        match denied {
            Denied::Unknown => Self::new(
                StatusCode::UNAUTHORIZED,
                "send `Authorization: Bearer TOKEN`, with a token from `quietgate token create`",
            ),
            Denied::TooManyAttempts => {
                Self::new(StatusCode::TOO_MANY_REQUESTS, "too many wrong tokens")
            }
            Denied::Store(error) => Refused::Store(error).into(),
        }
    }
}

impl From<QueryRejection> for Problem {
    fn from(rejection: QueryRejection) -> Self {
        Self::invalid(rejection.body_text())
    }
}

impl From<PathRejection> for Problem {
    fn from(rejection: PathRejection) -> Self {
        Self::invalid(rejection.body_text())
    }
}

impl From<BytesRejection> for Problem {
    fn from(rejection: BytesRejection) -> Self {
        Self::new(rejection.status(), "a body may have 64 KiB at most")
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or_default();
        let mut response =
            (status, [(CONTENT_TYPE, "application/problem+json")], Json(self)).into_response();
        match status.as_u16() {
            401 => {
                response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
            }
            429 => response.headers_mut().insert(RETRY_AFTER, WINDOW.as_secs().into()),
            _ => None,
        };
        response
    }
}
