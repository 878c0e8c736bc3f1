//! The admin listener, as one person.

use std::net::SocketAddr;

use serde_json::Value;

use super::{Gate, Request, Response};

/// For the top of a configuration: the admin listener, and two people on the staff.
pub const ADMIN: &str =
    "[admin]\nlisten = '127.0.0.1:0'\n[staff]\nadmins = ['root']\nmoderators = ['gina']\n";

#[derive(Clone)]
pub struct Api {
    pub address: SocketAddr,
    pub token: String,
}

impl Gate {
    pub fn admin_address(&self) -> SocketAddr {
        self.address_after("the admin listener is on http://")
    }

    pub fn admin(&self, target: &str) -> Request {
        Request::new(self.admin_address(), "GET", target)
    }

    /// A client with a new token. `person` may end in `--app`.
    pub fn api(&self, person: &str) -> Api {
        let token = self.run(&format!("token create {person}")).ok().out.trim_end().into();
        Api { address: self.admin_address(), token }
    }

    /// The value of one series.
    pub fn metric(&self, series: &str) -> Option<f64> {
        let page = self.admin("/metrics").send().body;
        page.lines().find_map(|line| {
            line.strip_prefix("quietgate_")?.strip_prefix(series)?.trim().parse().ok()
        })
    }
}

impl Api {
    pub fn on(&self, gate: &Gate) -> Self {
        Self { address: gate.admin_address(), ..self.clone() }
    }

    pub fn request(&self, method: &str, target: &str) -> Request {
        Request::new(self.address, method, target)
            .header("Authorization", &format!("Bearer {}", self.token))
    }

    pub fn banning(&self, ban: Value) -> Request {
        self.request("POST", "/v1/bans")
            .header("Content-Type", "application/json")
            .body(ban.to_string())
    }

    pub fn ban(&self, ban: Value) -> u16 {
        self.banning(ban).status()
    }

    pub fn unban(&self, query: &str) -> Response {
        self.request("DELETE", &format!("/v1/bans?{query}")).send()
    }

    #[track_caller]
    pub fn get(&self, target: &str) -> Value {
        let response = self.request("GET", target).send();
        assert_eq!(response.status, 200, "{response:?}");
        response.json()
    }
}

impl Response {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }
}

/// These fields of each row of an array or a page, with spaces between.
pub fn rows(list: &Value, fields: &[&str]) -> Vec<String> {
    let rows = list.as_array().or(list["items"].as_array()).unwrap().iter();
    rows.map(|row| {
        fields.iter().map(|field| row[field].as_str().unwrap()).collect::<Vec<_>>().join(" ")
    })
    .collect()
}
