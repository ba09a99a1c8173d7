//! Reads the stations and the survey on a thread of its own. Some drivers ask their firmware
//! about each station, and ath10k can wait a second for each answer.

use std::{
    cell::Cell,
    io,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::{Duration, Instant},
};

use meshpace_core::{Station, Survey};

use super::radio::Radio;

/// A slot waits this long for fresh counters, and then goes on with the last.
const PATIENCE: Duration = Duration::from_millis(20);
/// After a read that was slower, the driver is left alone for this many times as long. It holds
/// the radio's lock while it is asked.
const REST: u32 = 3;
/// Most drivers need no survey. It is read for this long after somebody has asked for it.
const SURVEY_DEMAND: Duration = Duration::from_secs(5);
const STACK_BYTES: usize = 128 << 10;

/// The stations and the survey, from one moment.
#[derive(Default)]
pub struct Reading {
    pub stations: Vec<Station>,
    pub survey: Option<Survey>,
}

/// The thread ends when this is dropped.
pub struct Counters {
    /// Each says whether the survey is wanted.
    requests: SyncSender<bool>,
    /// Each with the time that it took.
    readings: Receiver<(Reading, Duration)>,
    latest: Reading,
    is_reading: bool,
    took: Duration,
    rested_at: Instant,
    surveys_until: Cell<Instant>,
}

impl Counters {
    /// Fails if the interface is not wireless.
    pub fn start(index: u32) -> io::Result<Self> {
        let mut radio = Radio::open(index)?;
        Self::with_reader(move |with_survey| Reading {
            stations: radio
                .stations()
                .inspect_err(|error| log::debug!("cannot list stations: {error}"))
                .unwrap_or_default(),
            survey: with_survey.then(|| radio.survey()).flatten(),
        })
    }

    fn with_reader(mut read: impl FnMut(bool) -> Reading + Send + 'static) -> io::Result<Self> {
        let (requests, asked) = mpsc::sync_channel(1);
        let (answer, readings) = mpsc::sync_channel(1);
        let serve = move || {
            for with_survey in asked {
                let began = Instant::now();
                // The other end may have gone, and then so have the requests.
                let _ = answer.send((read(with_survey), began.elapsed()));
            }
        };
        let builder = thread::Builder::new().stack_size(STACK_BYTES);
        builder.spawn(serve)?;
        Ok(Self {
            requests,
            readings,
            latest: Reading::default(),
            is_reading: false,
            took: Duration::ZERO,
            rested_at: Instant::now(),
            surveys_until: Cell::new(Instant::now()),
        })
    }

    /// Asks again. A driver that was slow the last time is not waited for at all.
    pub fn refresh(&mut self) -> &Reading {
        self.collect(Duration::ZERO);
        if !self.is_reading && Instant::now() >= self.rested_at {
            let with_survey = Instant::now() < self.surveys_until.get();
            self.is_reading = self.requests.try_send(with_survey).is_ok();
            if self.took < PATIENCE {
                self.collect(PATIENCE);
            }
        }
        &self.latest
    }

    /// What [`Self::refresh`] gave. This also asks for the survey, so the first call finds none.
    pub fn latest(&self) -> &Reading {
        self.surveys_until.set(Instant::now() + SURVEY_DEMAND);
        &self.latest
    }

    fn collect(&mut self, wait: Duration) {
        if self.is_reading
            && let Ok((reading, took)) = self.readings.recv_timeout(wait)
        {
            (self.latest, self.took, self.is_reading) = (reading, took, false);
            if took >= PATIENCE {
                self.rested_at = Instant::now() + took * REST;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_driver_that_hangs_holds_up_nothing_and_its_answer_is_used_when_it_comes() {
        let (release, released) = mpsc::channel();
        let mut counters = Counters::with_reader(move |_| Reading {
            stations: vec![Station::default(); released.recv().unwrap_or(0)],
            survey: None,
        })
        .unwrap();
        for _ in 0..100 {
            assert!(counters.refresh().stations.is_empty());
        }
        release.send(2).unwrap();
        counters.collect(Duration::from_secs(60));
        assert_eq!(counters.refresh().stations.len(), 2);
    }

    #[test]
    fn the_survey_is_read_only_once_it_has_been_asked_for() {
        let mut counters = Counters::with_reader(|with_survey| Reading {
            stations: Vec::new(),
            survey: with_survey.then(Survey::default),
        })
        .unwrap();
        let mut next = || {
            counters.rested_at = Instant::now();
            counters.refresh();
            counters.collect(Duration::from_secs(60));
            counters.latest().survey
        };
        assert_eq!([next(), next()], [None, Some(Survey::default())]);
    }
}
