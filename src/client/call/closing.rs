//! A call that is over for the user, and not yet for the server.

use crate::{
    client::{
        context::Context,
        outcome::{Ticket, accepted, success},
    },
    sip::{self, TransactionId},
    wire::sip::Request,
};

pub struct Closing {
    pub stage: Stage,
    pub ticket: Ticket,
    pub title: String,
}

pub enum Stage {
    /// The BYE waits for the ACK of this INVITE.
    AwaitingAck(TransactionId, Box<Request>),
    /// The cancelled INVITE, or the BYE with a copy in case the connection fails.
    Sent(TransactionId, Option<Box<Request>>),
    /// The server would otherwise count us in the call until its session timer ran out.
    AwaitingConnection(Box<Request>),
}

impl Stage {
    pub fn bye(cx: &mut Context, bye: Request, ticket: Ticket) -> Self {
        Self::Sent(cx.sip.send(cx.now, bye.clone(), ticket), Some(Box::new(bye)))
    }
}

impl Closing {
    /// Takes the ACK of one of our 200s, or the news that none came.
    pub fn acknowledged(&mut self, cx: &mut Context, invite: TransactionId) {
        if let Stage::AwaitingAck(awaited, bye) = &self.stage
            && *awaited == invite
        {
            self.stage = Stage::bye(cx, (**bye).clone(), self.ticket);
        }
    }

    /// False once it is done.
    pub fn advance(&mut self, cx: &mut Context) -> bool {
        let (answer, copy) = match &mut self.stage {
            Stage::Sent(transaction, copy) => match cx.sip.answer(*transaction) {
                Some(answer) => (answer, copy.take()),
                None => return true,
            },
            Stage::AwaitingConnection(bye) if cx.accounts.values().any(|account| account.standing.is_some()) => {
                cx.sip.send(cx.now, sip::follow_up(bye), self.ticket);
                return false;
            }
            _ => return true,
        };
        let unsent = copy.filter(|_| answer == Err(sip::Failure::Transport));
        // 487 and 481 say that there is no call, which is what we want.
        let gone =
            answer.as_ref().map_or_else(|it| *it == sip::Failure::Cancelled, |it| matches!(it.status(), 481 | 487));
        let (ticket, left) =
            (std::mem::replace(&mut self.ticket, Ticket::Background), format!("You have left the {}", self.title));
        let outcome = match accepted(answer) {
            Err(fault) if !gone && ticket != Ticket::Background => {
                Err(fault.during(format!("{left}, but the server did not confirm it")))
            }
            _ => success(left),
        };
        cx.finish(ticket, outcome);
        unsent.map(|bye| self.stage = Stage::AwaitingConnection(bye)).is_some()
    }
}
