//! The writer's queue. It has two priorities, so that a caller with many calls in flight does not
//! delay a caller with few.

use std::{collections::VecDeque, sync::mpsc};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Priority {
    #[default]
    High,
    Low,
}

/// Each priority has its own FIFO queue. The two are served alternately, so neither starves.
pub struct Queue<T> {
    arrivals: mpsc::Receiver<(Priority, T)>,
    queues: [VecDeque<T>; 2],
    next: usize,
}

impl<T> Queue<T> {
    pub fn new() -> (mpsc::Sender<(Priority, T)>, Self) {
        let (sender, arrivals) = mpsc::channel();
        (sender, Self { arrivals, queues: Default::default(), next: 0 })
    }

    pub fn take(&mut self) -> Option<T> {
        for (priority, item) in self.arrivals.try_iter() {
            self.queues[priority as usize].push_back(item);
        }
        let priority = if self.queues[self.next].is_empty() { 1 - self.next } else { self.next };
        self.next = 1 - priority;
        self.queues[priority].pop_front()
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
    fn the_priorities_alternate_and_each_keeps_its_order() {
        let (sender, mut queue) = Queue::new();
        "abcd".chars().for_each(|item| sender.send((Priority::Low, item)).unwrap());
        "12".chars().for_each(|item| sender.send((Priority::High, item)).unwrap());
        drop(sender);
        assert_eq!(std::iter::from_fn(|| queue.wait()).collect::<String>(), "1a2bcd");
    }
}
