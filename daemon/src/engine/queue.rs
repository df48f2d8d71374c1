//! The writer's queue. A caller with many calls under way does not keep one with few waiting.

use std::{collections::VecDeque, sync::mpsc};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Lane {
    #[default]
    Prompt,
    Bulk,
}

/// Each lane keeps its order, and the two take turns, so neither starves.
pub struct Queue<T> {
    arrivals: mpsc::Receiver<(Lane, T)>,
    lanes: [VecDeque<T>; 2],
    next: usize,
}

impl<T> Queue<T> {
    pub fn new() -> (mpsc::Sender<(Lane, T)>, Self) {
        let (sender, arrivals) = mpsc::channel();
        (sender, Self { arrivals, lanes: Default::default(), next: 0 })
    }

    pub fn take(&mut self) -> Option<T> {
        for (lane, item) in self.arrivals.try_iter() {
            self.lanes[lane as usize].push_back(item);
        }
        let lane = if self.lanes[self.next].is_empty() { 1 - self.next } else { self.next };
        self.next = 1 - lane;
        self.lanes[lane].pop_front()
    }

    /// `None` once every sender has gone.
    pub fn wait(&mut self) -> Option<T> {
        self.take().or_else(|| Some(self.arrivals.recv().ok()?.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lanes_take_turns_and_each_keeps_its_order() {
        let (sender, mut queue) = Queue::new();
        "abcd".chars().for_each(|item| sender.send((Lane::Bulk, item)).unwrap());
        "12".chars().for_each(|item| sender.send((Lane::Prompt, item)).unwrap());
        drop(sender);
        assert_eq!(std::iter::from_fn(|| queue.wait()).collect::<String>(), "1a2bcd");
    }
}
