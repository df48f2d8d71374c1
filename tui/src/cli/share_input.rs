//! Reads shares from a hidden prompt, standard input, files or folders, and sends them to the
//! daemon.

use std::{collections::BTreeMap, path::PathBuf};

use bursar_shared::{
    Code, Error, Result,
    api::{ShareCheck, Status, SysStatus},
    client::Client,
    secret::SecretText,
    share_files, share_text,
};

use super::{input, session::Session};

/// Shares, each with the name of the file or stream that it came from.
type LocatedShares = Vec<(Option<String>, SecretText)>;

/// Prompts for shares. An empty result means that the user wants to stop.
pub fn prompt(which: &str) -> Result<Vec<SecretText>> {
    loop {
        let mut text = input::hidden(&format!("{which} (hidden; empty to stop): "))?;
        // A share that was line-wrapped in a message arrives as several lines.
        while let Some(symbols) = share_text::unfinished(text.expose()) {
            let more = input::hidden(&format!(
                "  {symbols} of {} symbols; go on, or Enter to send: ",
                share_text::SYMBOLS
            ))?;
            if more.expose().is_empty() && !input::paste_continues() {
                break;
            }
            text = format!("{} {}", text.expose(), more.expose()).into();
        }
        if !text.expose().trim().is_empty() {
            return Ok(share_text::typed(text.expose()));
        }
        if !input::paste_continues() {
            return Ok(Vec::new());
        }
    }
}

/// Reads the shares in `sources` or on standard input. `None` means that the caller should prompt.
pub fn read(session: &Session, sources: Vec<PathBuf>) -> Option<Result<LocatedShares>> {
    (!sources.is_empty() || !input::is_interactive()).then(|| {
        let found =
            share_files::read(sources, |error| session.out.message(&format!("skipped: {error}")))?;
        Ok(found.into_iter().map(|(place, share)| (Some(place), share)).collect())
    })
}

/// Collects a quorum of shares to send in one call. At a prompt each share is checked as it is
/// entered, so that a typo does not discard the others.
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
                Ok(_) => session.out.message("this share was already given; another is needed"),
                Err(error) if error.code == Code::InvalidShare => {
                    session.out.message(&error.message)
                }
                Err(error) => return Err(error),
            }
        }
    }
    input::discard_paste();
    Ok(good.into_values().collect())
}

/// Sends shares one at a time to a quorum that the daemon counts. Other people may add to it
/// meanwhile.
pub struct QuorumSender<'a> {
    pub session: &'a Session,
    pub client: &'a mut Client,
    pub status: Status,
    /// Returns how many shares were given and how many are required, or `None` once none is needed.
    pub progress_of: &'a dyn Fn(&Status) -> Option<(u8, u8)>,
    pub give: &'a dyn Fn(&mut Client, SecretText) -> Result<Status>,
}

impl QuorumSender<'_> {
    pub fn run(mut self, found: Option<Result<LocatedShares>>) -> Result<Status> {
        match found {
            None => {
                let asked = self.ask();
                input::discard_paste();
                asked?;
            }
            Some(found) if (self.progress_of)(&self.status).is_some() => self.give_each(found?)?,
            Some(_) => {}
        }
        Ok(self.status)
    }

    fn ask(&mut self) -> Result<()> {
        while let Some((given, quorum)) = (self.progress_of)(&self.status) {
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

    /// Reports a refused share and goes on with the rest. A refusal is an error only if the quorum
    /// is still incomplete.
    fn give_each(&mut self, shares: LocatedShares) -> Result<()> {
        let (out, mut refused) = (&self.session.out, None);
        for (place, share) in shares {
            if (self.progress_of)(&self.status).is_none() {
                break;
            }
            match (self.give)(self.client, share) {
                Ok(now) => self.status = now,
                Err(error) if error.code == Code::InvalidShare => {
                    let error = place.into_iter().fold(error, Error::within);
                    refused.replace(error).inspect(|earlier| out.error(earlier));
                    // Reload the status, because others may have given shares while this one was
                    // being typed.
                    self.status = self.client.call(&SysStatus {})?;
                }
                Err(error) => return Err(error),
            }
        }
        match (refused, (self.progress_of)(&self.status)) {
            (Some(error), Some((given, quorum))) => {
                return Err(
                    error.hint(format!("{given} of {quorum} shares are in, and still count"))
                );
            }
            (Some(error), None) => out.message(&format!("skipped: {}", error.message)),
            (None, _) => {}
        }
        Ok(())
    }
}
