//! Headless Chromium with scripts turned off, driven over WebDriver.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Child, Command, Stdio};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use super::{Folder, Request, wait_until};

pub struct Chromium {
    driver: Child,
    address: SocketAddr,
    session: String,
    _profile: Folder,
}

impl Chromium {
    /// Starts a browser with a profile of its own.
    pub fn start() -> Self {
        Self::with_flags(&[])
    }

    pub fn private_window() -> Self {
        Self::with_flags(&["incognito"])
    }

    fn with_flags(more: &[&str]) -> Self {
        // chromedriver picks a free IPv6 port, and exits if the same IPv4 port is taken.
        let (driver, port) = (0..5).find_map(|_| start_driver()).expect("chromedriver to start");
        let path = std::env::var_os("PATH").unwrap();
        let binary = std::env::split_paths(&path)
            .flat_map(|folder| ["chromium", "chromium-browser"].map(|name| folder.join(name)))
            .find(|binary| binary.exists());
        let profile = Folder::new();
        let flags = "headless disable-gpu disable-quic no-first-run disable-background-networking \
                     disable-component-update disable-sync disable-dev-shm-usage no-proxy-server hide-scrollbars";
        let mut flags: Vec<_> =
            flags.split(' ').chain(more.iter().copied()).map(|flag| format!("--{flag}")).collect();
        flags.push(
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE *.localhost".into(),
        );
        flags.push(format!("--user-data-dir={}", profile.path("").display()));
        flags.extend(rustix::process::geteuid().is_root().then(|| "--no-sandbox".into()));
        let no_scripts = json!({ "profile.managed_default_content_settings.javascript": 2 });
        let options = json!({ "binary": binary.unwrap(), "args": flags, "prefs": no_scripts });
        let address = ([127, 0, 0, 1], port).into();
        let mut browser = Self { driver, address, session: "/session".into(), _profile: profile };
        let started = browser.post(
            "",
            json!({ "capabilities": { "alwaysMatch": { "goog:chromeOptions": options } } }),
        );
        browser.session = format!("/session/{}", started["sessionId"].as_str().unwrap());
        browser
    }

    fn call(&self, method: &str, path: &str, body: &str) -> Result<Value, String> {
        let request = Request::new(self.address, method, &format!("{}{path}", self.session));
        let response =
            request.host("127.0.0.1").body(body).try_send().map_err(|error| error.to_string())?;
        if response.status == 200 {
            Ok(response.json()["value"].take())
        } else {
            Err(response.body)
        }
    }

    #[track_caller]
    fn post(&self, path: &str, body: Value) -> Value {
        self.call("POST", path, &body.to_string()).unwrap()
    }

    fn element(&self, selector: &str) -> Result<String, String> {
        let found = self.call(
            "POST",
            "/element",
            &json!({ "using": "css selector", "value": selector }).to_string(),
        )?;
        Ok(format!(
            "/element/{}",
            found.as_object().unwrap().values().next().unwrap().as_str().unwrap()
        ))
    }

    pub fn open(&self, url: &str) -> &Self {
        self.post("/url", json!({ "url": url }));
        self
    }

    /// `\u{e004}` is Tab, and `\u{e007}` is Enter.
    #[track_caller]
    pub fn write(&self, selector: &str, text: &str) -> &Self {
        self.post(&format!("{}/value", self.element(selector).unwrap()), json!({ "text": text }));
        self
    }

    #[track_caller]
    pub fn click(&self, selector: &str) -> &Self {
        self.post(&format!("{}/click", self.element(selector).unwrap()), json!({}));
        self
    }

    /// The page's text, or nothing while it is being replaced.
    pub fn text(&self) -> String {
        let shown =
            self.element("body").and_then(|body| self.call("GET", &format!("{body}/text"), ""));
        shown.map(|shown| shown.as_str().unwrap().into()).unwrap_or_default()
    }

    /// Waits until the page shows this.
    #[track_caller]
    pub fn shows(&self, text: &str) -> &Self {
        wait_until(text, || self.text().contains(text));
        self
    }

    fn devtools(&self, command: &str, params: Value) -> Value {
        self.post("/goog/cdp/execute", json!({ "cmd": command, "params": params }))
    }

    /// The page must fit a phone. With `QUIETGATE_SCREENSHOTS` naming a folder, it is saved there
    /// narrow and dark, and wide and light.
    #[track_caller]
    pub fn inspect(&self, name: &str) -> &Self {
        for (width, scheme) in [(360, "dark"), (900, "light")] {
            let screen =
                json!({ "width": width, "height": 500, "deviceScaleFactor": 1, "mobile": false });
            self.devtools("Emulation.setDeviceMetricsOverride", screen);
            let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
            self.devtools("Emulation.setEmulatedMedia", json!({ "features": features }));
            let mut page =
                self.devtools("Page.getLayoutMetrics", json!({}))["cssContentSize"].take();
            assert_eq!(page["width"], width, "{name} scrolls sideways");
            if let Ok(folder) = std::env::var("QUIETGATE_SCREENSHOTS") {
                page["scale"] = 1.into();
                let shot = self.devtools(
                    "Page.captureScreenshot",
                    json!({ "captureBeyondViewport": true, "clip": page }),
                );
                let png = BASE64_STANDARD.decode(shot["data"].as_str().unwrap()).unwrap();
                std::fs::write(format!("{folder}/{name}-{width}.png"), png).unwrap();
            }
        }
        self
    }
}

fn start_driver() -> Option<(Child, u16)> {
    let mut driver = Command::new("chromedriver")
        .arg("--port=0")
        .stdout(Stdio::piped())
        .spawn()
        .expect("`make test` installs chromium and chromedriver");
    let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines().map_while(Result::ok);
    let port = lines.find_map(|line| {
        line.split_once("successfully on port ")?.1.trim_end_matches('.').parse().ok()
    });
    std::thread::spawn(move || lines.count());
    if port.is_none() {
        driver.wait().unwrap();
    }
    Some((driver, port?))
}

impl Drop for Chromium {
    fn drop(&mut self) {
        let _ = self.call("DELETE", "", "");
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}
