//! Who may ask: whoever has the token, or without one, whoever is on this machine and is no web page.

use super::routes::Refused;
use crate::failure::Failure;
use hyper::StatusCode;
use hyper::header::{AUTHORIZATION, HOST, HeaderMap, ORIGIN};
use hyper::http::uri::Authority;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;
use subtle::ConstantTimeEq;

pub enum Access {
    Local,
    Token(String),
}

impl Access {
    pub fn new(token_file: Option<&Path>, addresses: &[SocketAddr]) -> Result<Access, Failure> {
        let Some(file) = token_file else {
            let Some(open) = addresses.iter().find(|address| !address.ip().to_canonical().is_loopback()) else {
                return Ok(Access::Local);
            };
            return Err(Failure::Usage(format!("{open} is not a loopback address, so the server needs --token-file")));
        };
        let wrong =
            |why: &dyn std::fmt::Display| Failure::Input(format!("cannot take a token from {}: {why}", file.display()));
        let text = std::fs::read_to_string(file).map_err(|why| wrong(&why))?;
        let token = text.trim_start_matches('\u{feff}').trim();
        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(wrong(&"it must hold one word of ASCII letters, digits and marks"));
        }
        Ok(Access::Token(token.to_owned()))
    }

    /// `is_public` is for what needs no token.
    pub fn check(&self, headers: &HeaderMap, is_public: bool) -> Result<(), Refused> {
        let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
        match self {
            Access::Token(token) => {
                let given = text(AUTHORIZATION.as_str()).and_then(|value| value.split_once(' '));
                let fits = given.is_some_and(|(scheme, given)| {
                    scheme.eq_ignore_ascii_case("bearer") && given.trim().as_bytes().ct_eq(token.as_bytes()).into()
                });
                let missing = || {
                    Refused::new(
                        StatusCode::UNAUTHORIZED,
                        "this needs the header `Authorization: Bearer` with the server's token",
                    )
                };
                (fits || is_public).then_some(()).ok_or_else(missing)
            }
            // A page can have its own name resolve to loopback, and its requests then differ only in `Host`.
            Access::Local => {
                let host = text(HOST.as_str()).filter(|host| is_loopback(host));
                let is_own = host.is_some_and(|host| {
                    text(ORIGIN.as_str()).is_none_or(|origin| origin.strip_prefix("http://") == Some(host))
                });
                let is_direct = text("sec-fetch-site").is_none_or(|site| matches!(site, "none" | "same-origin"));
                let foreign = || {
                    Refused::new(
                        StatusCode::FORBIDDEN,
                        "without --token-file, the server refuses a foreign `Host` or `Origin`",
                    )
                };
                (is_own && is_direct).then_some(()).ok_or_else(foreign)
            }
        }
    }
}

fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        !host.contains('@')
            && (name.eq_ignore_ascii_case("localhost")
                || name.parse::<IpAddr>().is_ok_and(|ip| ip.to_canonical().is_loopback()))
    })
}
