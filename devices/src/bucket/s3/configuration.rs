//! Finding the settings where the AWS tools keep them: a profile, then the environment over it, and
//! the caller's own over both.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};

use configparser::ini::Ini;

use super::client::key_named;

/// Settings, by the names of their environment variables.
pub(super) type Variables = BTreeMap<String, String>;

const CREDENTIALS: &[&str] = &[
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
];
pub(super) const ENDPOINT: &[&str] = &["AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT"];
pub(super) const REGION: &[&str] = &["AWS_REGION", "AWS_DEFAULT_REGION"];
/// The settings that the client does not read for itself.
const OURS: &[&str] =
    &["AWS_PROFILE", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CA_BUNDLE"];

/// What is read from a profile, and the variable that each stands for.
const PROFILE_KEYS: [(&str, &str); 5] = [
    ("aws_access_key_id", "AWS_ACCESS_KEY_ID"),
    ("aws_secret_access_key", "AWS_SECRET_ACCESS_KEY"),
    ("aws_session_token", "AWS_SESSION_TOKEN"),
    ("region", "AWS_REGION"),
    ("endpoint_url", "AWS_ENDPOINT_URL"),
];

pub(super) fn gather(mut environment: Variables, chosen: &Variables) -> io::Result<Variables> {
    let is_known = |name: &&String| key_named(name).is_some() || OURS.contains(&&name[..]);
    if let Some(name) = chosen.keys().find(|name| !is_known(name)) {
        return Err(invalid(format!("{name} is not an S3 setting; name it as its AWS variable")));
    }
    environment.retain(|_, value| !value.is_empty());
    let given = overlay(environment, chosen.clone());
    let variables = overlay(read_profile(&given)?, given);
    match variables.get("AWS_PROFILE") {
        Some(profile) if !has_any(&variables, CREDENTIALS) => Err(invalid(format!(
            "the AWS profile {profile:?} holds no access key; \
             export one with `aws configure export-credentials --format env`"
        ))),
        _ => Ok(variables),
    }
}

pub(super) fn invalid(problem: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, problem)
}

/// A group is replaced as a whole, so that one source's key never meets another's token.
fn overlay(mut below: Variables, above: Variables) -> Variables {
    for group in [CREDENTIALS, ENDPOINT, REGION].into_iter().filter(|group| has_any(&above, group))
    {
        below.retain(|name, _| !group.contains(&&name[..]));
    }
    below.extend(above);
    below
}

fn has_any(variables: &Variables, names: &[&str]) -> bool {
    names.iter().any(|name| variables.contains_key(*name))
}

fn read_profile(given: &Variables) -> io::Result<Variables> {
    let profile = given.get("AWS_PROFILE").map_or("default", String::as_str);
    let in_config =
        if profile == "default" { profile.into() } else { format!("profile {profile}") };
    let mut variables = Variables::new();
    for (variable, file, section) in [
        ("AWS_CONFIG_FILE", "config", &in_config[..]),
        ("AWS_SHARED_CREDENTIALS_FILE", "credentials", profile),
    ] {
        let usual = || Some(Path::new(given.get("HOME")?).join(".aws").join(file));
        if let Some(path) = given.get(variable).map(PathBuf::from).or_else(usual) {
            variables = overlay(variables, read_section(&path, section)?);
        }
    }
    Ok(variables)
}

/// A file that is absent, or is somebody else's, says nothing.
fn read_section(path: &Path, section: &str) -> io::Result<Variables> {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    let unreadable = |cause| invalid(format!("cannot read {}: {cause}", path.display()));
    let text = match std::fs::read_to_string(path) {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) => {
            return Ok(Variables::new());
        }
        read => read.map_err(|error| unreadable(error.to_string()))?,
    };
    let mut ini = Ini::new_cs();
    // A secret may hold any character.
    ini.set_inline_comment_symbols(Some(&[]));
    ini.read(text.trim_start_matches('\u{feff}').to_owned()).map_err(unreadable)?;
    let value_of = |key| ini.get(section, key).filter(|value| !value.is_empty());
    Ok(PROFILE_KEYS
        .iter()
        .filter_map(|(key, name)| Some(((*name).into(), value_of(key)?)))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    const CONFIG: &str = "[default]\nregion = eu-west-1\n[profile Lab]\nendpoint_url = http://lab\n\
                          [profile sso]\nsso_session = work\n";
    const KEYS: &str = "\u{feff}# mine\r\n[default]\r\naws_access_key_id=home\r\n\
                        aws_secret_access_key = a#b;c=\r\naws_session_token = old\r\n\
                        [Lab]\r\naws_access_key_id = lab\r\naws_secret_access_key = x\r\n";

    fn variables(pairs: &str) -> Variables {
        let pairs = pairs.split_whitespace().filter_map(|pair| pair.split_once('='));
        pairs.map(|(name, value)| (format!("AWS_{name}"), value.into())).collect()
    }

    fn gathered(environment: &str, chosen: &str) -> io::Result<Variables> {
        let home = tempfile::tempdir()?;
        std::fs::create_dir(home.path().join(".aws"))?;
        std::fs::write(home.path().join(".aws/config"), CONFIG)?;
        std::fs::write(home.path().join(".aws/credentials"), KEYS)?;
        let mut environment = variables(environment);
        environment.insert("HOME".into(), home.path().display().to_string());
        let mut all = gather(environment, &variables(chosen))?;
        all.retain(|name, _| key_named(name).is_some());
        Ok(all)
    }

    #[test]
    fn s3_settings_come_from_the_profile_the_environment_and_the_caller_in_rising_order() {
        let cases = [
            (
                "",
                "",
                "ACCESS_KEY_ID=home SECRET_ACCESS_KEY=a#b;c= SESSION_TOKEN=old REGION=eu-west-1",
            ),
            ("PROFILE=Lab", "", "ACCESS_KEY_ID=lab SECRET_ACCESS_KEY=x ENDPOINT_URL=http://lab"),
            (
                "ACCESS_KEY_ID=e DEFAULT_REGION=r ENDPOINT_URL=",
                "",
                "ACCESS_KEY_ID=e DEFAULT_REGION=r",
            ),
            (
                "ACCESS_KEY_ID=e SESSION_TOKEN=t ENDPOINT_URL_S3=http://e",
                "ACCESS_KEY_ID=c ENDPOINT_URL=http://c",
                "ACCESS_KEY_ID=c ENDPOINT_URL=http://c REGION=eu-west-1",
            ),
        ];
        for (environment, chosen, expected) in cases {
            assert_eq!(gathered(environment, chosen).unwrap(), variables(expected));
        }
    }

    #[test]
    fn an_s3_profile_without_keys_and_a_mistyped_setting_are_refused() {
        assert!(gathered("PROFILE=sso", "").unwrap_err().to_string().contains("no access key"));
        assert!(gathered("", "REGOIN=x").unwrap_err().to_string().contains("AWS_REGOIN is not"));
    }
}
