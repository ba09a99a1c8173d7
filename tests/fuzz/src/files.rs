//! The files that people write or download. Each function returns whether it was accepted.

use meshpace_core::Keys;
use meshpace_formats::Scenario;

/// A complaint goes into a log and onto a terminal.
fn is_accepted<T>(outcome: &Result<T, impl std::fmt::Display>) -> bool {
    if let Err(error) = outcome {
        let complaint = format!("{error:#}");
        let is_harmful = |c: char| c.is_control() && c != '\n';
        assert!(!complaint.contains(is_harmful), "{complaint:?}");
    }
    outcome.is_ok()
}

/// A config file. The same bytes are tried as a key file too.
pub fn config(bytes: &[u8]) -> bool {
    is_accepted(&String::from_utf8_lossy(bytes).parse::<Keys>());
    let config = meshpace::Config::parse(bytes);
    assert!(
        !config
            .as_ref()
            .is_err_and(|error| format!("{error:#}").contains('\n'))
    );
    is_accepted(&config)
}

/// A scenario file.
pub fn scenario(bytes: &[u8]) -> bool {
    is_accepted(&Scenario::parse("fuzz", &String::from_utf8_lossy(bytes)))
}

/// A community's map. Whatever it is, the lab must read the scenarios that are made from it.
pub fn map(bytes: &[u8]) -> bool {
    let import = meshpace_clouds::import(&String::from_utf8_lossy(bytes), 1);
    for cloud in import.iter().flat_map(|import| &import.clouds) {
        if let Err(problem) = Scenario::parse("fuzz", &cloud.scenario) {
            panic!("{problem}\n{}", cloud.scenario);
        }
        assert!(!cloud.file_name.contains('/') && !cloud.file_name.starts_with('.'));
    }
    is_accepted(&import)
}
