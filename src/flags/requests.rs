//! The flags that say which requests `profile` sends.

use hyper::header::{HeaderName, HeaderValue};
use hyper::{Method, Uri};
use trimtab_core::HumanDuration;
use trimtab_profile::Requests;

#[derive(clap::Args)]
pub struct RequestFlags {
    /// The entry points, which get one request each in turn
    #[arg(required = true, value_name = "URL", value_parser = url)]
    urls: Vec<Uri>,
    /// The method [default: GET, or POST with --data]
    #[arg(long, short = 'X', env = "TRIMTAB_METHOD", value_parser = |name: &str| name.to_uppercase().parse::<Method>())]
    method: Option<Method>,
    /// A header, such as 'Content-Type: application/json'. Repeatable
    #[arg(long, short = 'H', env = "TRIMTAB_HEADER", hide_env_values = true, value_parser = header)]
    header: Vec<(HeaderName, HeaderValue)>,
    /// The body of each request
    #[arg(long, short, env = "TRIMTAB_DATA", hide_env_values = true, value_name = "TEXT")]
    data: Option<String>,
    /// How long to wait for one answer
    #[arg(long, env = "TRIMTAB_TIMEOUT", default_value = "30s", value_name = "DURATION")]
    timeout: HumanDuration,
}

impl RequestFlags {
    pub fn requests(&self) -> Requests {
        let (urls, method, headers) = (self.urls.clone(), self.method.clone(), self.header.clone());
        Requests { urls, method, headers, body: self.data.clone(), timeout: self.timeout }
    }
}

fn url(text: &str) -> Result<Uri, String> {
    let is_web = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https")) && url.host().is_some();
    text.parse().ok().filter(is_web).ok_or_else(|| "write a whole URL, such as http://frontend:8080/".into())
}

fn header(text: &str) -> Result<(HeaderName, HeaderValue), String> {
    let parse = |(name, value): (&str, &str)| Some((name.trim().parse().ok()?, value.trim().parse().ok()?));
    text.split_once(':').and_then(parse).ok_or_else(|| "write a name and a value, such as 'Accept: text/html'".into())
}
