//! The `<scheme>_proxy` and `no_proxy` variables.

use std::io;

use url::{Position, Url};

use super::Environment;

pub fn for_url(url: &Url, environment: &Environment) -> io::Result<Option<Url>> {
    let name = format!("{}_proxy", url.scheme());
    let Some(proxy) = variable(environment, &name) else { return Ok(None) };
    if variable(environment, "no_proxy").is_some_and(|list| is_exempt(url, list)) {
        return Ok(None);
    }
    let scheme = if proxy.contains("://") { "" } else { "http://" };
    match Url::parse(&format!("{scheme}{proxy}")) {
        Ok(proxy) if matches!(proxy.scheme(), "http" | "https") => Ok(Some(proxy)),
        // The value may hold a password.
        _ => Err(io::Error::other(format!("${name} is not the URL of an HTTP proxy"))),
    }
}

/// Reads a proxy variable. The lower-case spelling wins, even if it is empty.
fn variable<'a>(environment: &'a Environment, name: &str) -> Option<&'a str> {
    let value = environment.get(name).or_else(|| environment.get(&name.to_ascii_uppercase()))?;
    Some(value.as_str()).filter(|value| !value.is_empty())
}

/// Whether a list of domains, each with or without a port, covers a URL.
fn is_exempt(url: &Url, list: &str) -> bool {
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    let spellings = [host, &url[Position::BeforeHost..Position::AfterPort]];
    let covers = |domain: &str| {
        let mut subdomains = spellings.iter().filter_map(|spelling| spelling.strip_suffix(domain));
        !domain.is_empty() && subdomains.any(|subdomain| subdomain.is_empty() || subdomain.ends_with('.'))
    };
    list == "*"
        || list.to_ascii_lowercase().split(',').any(|domain| covers(domain.trim().trim_start_matches('.')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exemptions_cover_whole_labels() {
        let url = Url::parse("http://files.example.test:81/").unwrap();
        for list in ["*", "example.test", "other, .EXAMPLE.test", "files.example.test:81"] {
            assert!(is_exempt(&url, list), "{list}");
        }
        for list in [",", "ample.test", "example.test:82", "files"] {
            assert!(!is_exempt(&url, list), "{list}");
        }
    }

    #[test]
    fn damaged_settings_give_an_http_proxy_or_none() {
        let samples =
            ["http://u:p%40@proxy.test:3128/ .a.test,b:81 http://c.test/", "[::1]:80 * http://[::1]:81/"];
        bstd_mutation::check_texts(&samples, 5000, |text| {
            let [proxy, exempt, url] = text.splitn(3, ' ').collect::<Vec<_>>()[..] else { return };
            let Ok(url) = Url::parse(url) else { return };
            let environment =
                Environment::from([("http_proxy".into(), proxy.into()), ("NO_PROXY".into(), exempt.into())]);
            match for_url(&url, &environment) {
                Ok(None) => {}
                Ok(Some(proxy)) => {
                    assert!(exempt != "*" && proxy.scheme().starts_with("http") && proxy.has_host())
                }
                Err(error) => assert_eq!(error.to_string(), "$http_proxy is not the URL of an HTTP proxy"),
            }
        });
    }

    #[test]
    fn lower_case_wins() {
        let url = Url::parse("https://example.test/").unwrap();
        let mut environment = Environment::from([("HTTPS_PROXY".into(), "proxy.test:3128".into())]);
        assert_eq!(for_url(&url, &environment).unwrap().unwrap().as_str(), "http://proxy.test:3128/");
        environment.insert("https_proxy".into(), String::new());
        assert_eq!(for_url(&url, &environment).unwrap(), None);
    }
}
