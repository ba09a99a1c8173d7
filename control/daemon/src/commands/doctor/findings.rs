//! What the doctor has found, as lines of text.

use crate::service::checks::Check;

#[derive(Default)]
pub struct Findings {
    pub text: String,
    pub failures: usize,
}

impl Findings {
    fn line(&mut self, level: &str, topic: &str, text: &str) {
        self.text += &format!("{level:8}{topic:17}{text}\n");
    }

    pub fn add(&mut self, check: &Check) {
        match &check.harm {
            Some((lost, fix)) => self.warn(check.topic, &check.fact, lost, fix),
            None => self.ok(check.topic, &check.fact),
        }
    }

    /// A warning of the status, which holds its own fix.
    pub fn repeat(&mut self, warning: &str) {
        self.line("warning", "daemon", warning);
    }

    pub fn ok(&mut self, topic: &str, fact: &str) {
        self.line("ok", topic, fact);
    }

    pub fn unknown(&mut self, topic: &str, reason: &str) {
        self.line("unknown", topic, reason);
    }

    /// meshpace runs, but less well.
    pub fn warn(&mut self, topic: &str, fact: &str, lost: &str, fix: &str) {
        self.line("warning", topic, fact);
        self.line("", "", &format!("lost: {lost}"));
        self.line("", "", &format!("fix:  {fix}"));
    }

    /// meshpace does not run.
    pub fn fail(&mut self, topic: &str, cause_and_fix: &str) {
        self.failures += 1;
        self.line("FAILED", topic, cause_and_fix);
        self.line("", "", "lost: everything, as the daemon cannot start");
    }
}
