//! Takes shares from a hidden prompt, standard input, files or folders, and gives them to the daemon.

use std::{collections::BTreeMap, path::PathBuf};

use bursar_shared::{
    Code, Error, Result,
    api::{ShareCheck, Status, SysStatus},
    client::Client,
    secret::SecretText,
    share_files, share_text,
};

use super::{Session, input};

/// Shares, each with where it was found.
type Found = Vec<(Option<String>, SecretText)>;

/// What was typed or pasted; nothing if the person wants to stop.
pub fn prompt(which: &str) -> Result<Vec<SecretText>> {
    loop {
        let mut text = input::hidden(&format!("{which} (hidden; empty to stop): "))?;
        // A share that was wrapped in a message arrives as several lines.
        while let Some(symbols) = share_text::unfinished(text.expose()) {
            let more = input::hidden(&format!(
                "  {symbols} of {} symbols; go on, or Enter to send: ",
                share_text::SYMBOLS
            ))?;
            if more.expose().is_empty() && !input::paste_goes_on() {
                break;
            }
            text = format!("{} {}", text.expose(), more.expose()).into();
        }
        if !text.expose().trim().is_empty() {
            return Ok(share_text::typed(text.expose()));
        }
        if !input::paste_goes_on() {
            return Ok(Vec::new());
        }
    }
}

/// The shares in `sources` or on standard input; `None` where they are to be asked for instead.
pub fn read(session: &Session, sources: Vec<PathBuf>) -> Option<Result<Found>> {
    (!sources.is_empty() || !input::is_interactive()).then(|| {
        let found =
            share_files::read(sources, |error| session.out.say(&format!("skipped: {error}")))?;
        Ok(found.into_iter().map(|(place, share)| (Some(place), share)).collect())
    })
}

/// A quorum that one call carries. At a prompt each is judged as it comes, so a typo costs nobody else's.
pub fn collect(
    session: &Session,
    client: &mut Client,
    sources: Vec<PathBuf>,
) -> Result<Vec<SecretText>> {
    if let Some(found) = read(session, sources) {
        return Ok(found?.into_iter().map(|(_, share)| share).collect());
    }
    let (threshold, mut good) = (client.call(&SysStatus {})?.threshold, BTreeMap::new());
    while good.len() < threshold.into()
        && let typed = prompt(&format!("share {} of {threshold}", good.len() + 1))?
        && !typed.is_empty()
    {
        for share in typed {
            match client.call(&ShareCheck { share: share.clone() }) {
                Ok(info) if good.insert(info.number, share).is_none() => {}
                Ok(_) => session.out.say("this share was already given; another is needed"),
                Err(error) if error.code == Code::InvalidShare => session.out.say(&error.message),
                Err(error) => return Err(error),
            }
        }
    }
    input::discard_paste();
    Ok(good.into_values().collect())
}

/// A quorum that the daemon gathers, from one person or from many.
pub struct Gathering<'a> {
    pub session: &'a Session,
    pub client: &'a mut Client,
    pub status: Status,
    /// How many shares are in and how many make the quorum, while it is short of any.
    pub tally: &'a dyn Fn(&Status) -> Option<(u8, u8)>,
    pub give: &'a dyn Fn(&mut Client, SecretText) -> Result<Status>,
}

impl Gathering<'_> {
    pub fn run(mut self, found: Option<Result<Found>>) -> Result<Status> {
        match found {
            None => {
                let asked = self.ask();
                input::discard_paste();
                asked?;
            }
            Some(found) if (self.tally)(&self.status).is_some() => self.give_each(found?)?,
            Some(_) => {}
        }
        Ok(self.status)
    }

    fn ask(&mut self) -> Result<()> {
        while let Some((given, quorum)) = (self.tally)(&self.status) {
            let typed = prompt(&format!("share {} of {quorum}", usize::from(given) + 1))?;
            if typed.is_empty() {
                self.status = self.client.call(&SysStatus {})?;
                break;
            }
            match self.give_each(typed.into_iter().map(|share| (None, share)).collect()) {
                Err(error) if error.code == Code::InvalidShare => self.session.out.error(&error),
                given => given?,
            }
        }
        Ok(())
    }

    /// A refused share is reported and the rest are still given. It is an error only if the quorum stays short.
    fn give_each(&mut self, shares: Found) -> Result<()> {
        let (out, mut refused) = (&self.session.out, None);
        for (place, share) in shares {
            if (self.tally)(&self.status).is_none() {
                break;
            }
            match (self.give)(self.client, share) {
                Ok(now) => self.status = now,
                Err(error) if error.code == Code::InvalidShare => {
                    let error = place.into_iter().fold(error, Error::within);
                    refused.replace(error).inspect(|earlier| out.error(earlier));
                    // Others may have given theirs while this one was being typed.
                    self.status = self.client.call(&SysStatus {})?;
                }
                Err(error) => return Err(error),
            }
        }
        match (refused, (self.tally)(&self.status)) {
            (Some(error), Some((given, quorum))) => {
                return Err(
                    error.hint(format!("{given} of {quorum} shares are in, and still count"))
                );
            }
            (Some(error), None) => out.say(&format!("skipped: {}", error.message)),
            (None, _) => {}
        }
        Ok(())
    }
}
