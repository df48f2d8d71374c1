//! Compiled patterns, and how their steps run over a text.

use std::mem;

use bursar_shared::{Code, Result, names::Glob};

use super::{
    positions::{Positions, Text},
    steps::{self, Step},
};

pub struct Patterns(Box<[Pattern]>);

struct Pattern {
    glob: Glob,
    /// How many bytes at the pattern's start stand for themselves. They have no steps.
    literal: usize,
    steps: Box<[Step]>,
}

impl Patterns {
    pub fn compile(globs: &[Glob]) -> Result<Self> {
        globs.iter().map(Pattern::compile).collect::<Result<_>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn first_match(&self, text: &Text) -> Option<&Glob> {
        self.0.iter().find(|pattern| pattern.matches(text)).map(|pattern| &pattern.glob)
    }
}

impl Pattern {
    fn compile(glob: &Glob) -> Result<Self> {
        let steps = steps::parse(glob).map_err(|problem| {
            Code::InvalidParams.error(format!("the pattern `{glob}` is not valid: {problem}"))
        })?;
        let literal = steps.iter().take_while(|step| matches!(step, Step::Byte(_))).count();
        Ok(Self { glob: glob.clone(), literal, steps: steps[literal..].into() })
    }

    fn matches(&self, text: &Text) -> bool {
        let (start, length) = (&self.glob.as_str().as_bytes()[..self.literal], text.bytes().len());
        text.bytes().starts_with(start)
            && if self.steps.is_empty() {
                length == self.literal
            } else {
                !(self.run_steps(text) & Positions::only(length)).is_empty()
            }
    }

    /// Returns the lengths of those starts of the text that the whole pattern matches.
    fn run_steps(&self, text: &Text) -> Positions {
        let (all, slashes) = (text.within(0, 127), text.within(b'/', b'/'));
        let in_part = all & !slashes;
        let (mut reached, mut set) = (Positions::only(self.literal), Positions::default());
        // For each open `{`: where its choices start, and where those so far have ended.
        let mut choices: Vec<(Positions, Positions)> = Vec::new();
        for step in &self.steps {
            reached = match *step {
                Step::Byte(byte) => reached.past_one(text.within(byte, byte)),
                Step::AnyByte => reached.past_one(in_part),
                Step::WithinPart => reached.past_any_number(in_part),
                Step::WholeParts => reached | reached.past_any_number(all).past_one(slashes),
                Step::Rest => reached.past_any_number(all),
                Step::Range(first, last) => {
                    set = set | text.within(first, last);
                    reached
                }
                Step::Set { negated } => {
                    let listed = mem::take(&mut set);
                    reached.past_one(in_part & if negated { !listed } else { listed })
                }
                Step::OpenChoice => {
                    choices.push((reached, Positions::default()));
                    reached
                }
                Step::NextChoice => choices.last_mut().map_or(reached, |(start, ends)| {
                    *ends = *ends | reached;
                    *start
                }),
                Step::CloseChoice => choices.pop().map_or(reached, |(_, ends)| ends | reached),
            };
            if reached.is_empty() && choices.is_empty() {
                break;
            }
        }
        reached
    }
}
