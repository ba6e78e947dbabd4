//! Two endpoints over a link that loses, repeats and reorders.

use std::collections::BTreeMap;

use super::*;
use crate::base::earliest;

#[test]
fn every_request_is_delivered_at_most_once_and_ends_exactly_once() {
    for seed in 0..20 {
        let (mut rng, mut now, udp) = (Rng::seeded(seed), Now::virtual_start(), flow(Transport::Udp));
        let mut ends = [(); 2].map(|()| Endpoint::new(udp.peer, None, rng.fork()));
        let (mut endings, mut deliveries, mut link) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
        for method in [Method::Invite, Method::Message].repeat(5) {
            let id = ends[0].request(now, udp, new_request(method, "sip:b", "sip:a", "sip:b", &mut rng));
            endings.insert(id, 0);
            if rng.below(3) == 0 {
                ends[0].cancel(now, id);
            }
        }
        loop {
            for (index, end) in ends.iter_mut().enumerate() {
                while let Some(event) = end.poll_event() {
                    match event {
                        Event::Request { id, request, .. } => {
                            *deliveries.entry((request.call_id().to_owned(), request.cseq().number)).or_insert(0) += 1;
                            if request.method() == Method::Invite {
                                end.respond(now, id, Response::to(&request, 180));
                            }
                            // One in three is never answered.
                            if let Some(&status) = [200, 486].get(rng.below(3) as usize) {
                                end.respond(now, id, Response::to(&request, status));
                            }
                        }
                        Event::Response { response, .. } if !response.is_final() => {}
                        Event::Response { id, .. } | Event::Failed { id, .. } => *endings.get_mut(&id).unwrap() += 1,
                        _ => {}
                    }
                }
                while let Some((_, bytes)) = end.poll_transmit() {
                    for _ in 0..rng.below(3) {
                        link.push((now.instant + Duration::from_millis(rng.below(400)), 1 - index, bytes.clone()));
                    }
                }
            }
            let Some(next) = earliest(ends.iter().map(Endpoint::deadline).chain(link.iter().map(|(at, ..)| Some(*at))))
            else {
                break;
            };
            now = now + (next - now.instant);
            link.extract_if(.., |(at, ..)| *at <= next).for_each(|(_, to, bytes)| ends[to].receive(now, udp, &bytes));
            ends.iter_mut().for_each(|end| end.tick(now));
        }
        assert!(endings.values().chain(deliveries.values()).all(|count| *count == 1), "seed {seed}");
    }
}
