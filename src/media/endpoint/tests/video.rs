use super::*;
use crate::media::video::{Coded, nal};

/// Parameter sets and one slice of the given type, with made-up contents.
pub fn picture(kind: u8, size: usize) -> Vec<u8> {
    let slice: Vec<u8> = [0x60 | kind].into_iter().chain((1..=255).cycle().take(size)).collect();
    let mut stream = Vec::new();
    for unit in [&[0x67, 1, 2][..], &[0x68, 3], &slice] {
        nal::append(&mut stream, unit);
    }
    stream
}

impl Pair {
    fn show(&mut self, picture: &[u8]) {
        self.talker.send_picture(self.now.instant, self.now.instant, picture);
        self.run(ms(66));
    }

    fn take_pictures(&mut self) -> Vec<Coded> {
        let coded = |output| if let Output::Decode(coded) = output { Some(coded) } else { None };
        self.outputs.extract_if(.., |output| matches!(output, Output::Decode(_))).filter_map(coded).collect()
    }
}

#[test]
fn pictures_of_any_size_fit_the_mtu_and_survive_reordering() {
    let mut pair = Pair::new(1, protect);
    pair.show(&picture(5, 10));
    assert!(pair.packets(4002).is_empty(), "video is sent without permission");
    pair.talker.start_sending(pair.now.instant, None, None);
    let pictures = [1, 1167, 1168, 1179, 1180, 2356, 2357, 9000].map(|size| picture(5, size));
    for picture in &pictures {
        pair.show(picture);
        pair.jitter_ms = 50;
    }
    pair.run(ms(1000));
    assert!(pair.sent.iter().all(|datagram| datagram.bytes.len() <= 1280 - 48));
    assert_eq!(pair.packets(4002).iter().filter(|packet| packet.marker_bit()).count(), pictures.len());
    assert_eq!(pair.take_pictures().into_iter().map(|coded| coded.bytes).collect::<Vec<_>>(), pictures);
    assert_eq!(pair.statistics().next().unwrap().video[0].pictures_per_second, 8.0);
}

#[test]
fn mode_0_sends_each_unit_alone() {
    let mut pair = Pair::new(1, |session| session.video.as_mut().unwrap().format.packetization_mode = 0);
    pair.talker.start_sending(pair.now.instant, None, None);
    pair.show(&picture(5, 100));
    assert_eq!(pair.packets(4002).iter().map(|packet| packet.payload()[0]).collect::<Vec<_>>(), [0x67, 0x68, 0x65]);
}

#[test]
fn audio_and_video_never_share_an_ssrc_under_one_key() {
    let mut pair = Pair::new(1, protect);
    pair.talker.start_sending(pair.now.instant, Some(7), Some(7));
    pair.show(&picture(5, 10));
    assert_ne!(pair.packets(4002)[0].ssrc(), 7);
}

#[test]
fn the_chosen_transmitter_is_shown_whether_or_not_its_ssrc_was_announced() {
    let user = |name: &str| Some(format!("sip:{name}@example.org").parse().unwrap());
    for (medic_ssrc, medic_shown) in [(Some(2), true), (None, true), (None, false)] {
        let mut pair = Pair::new(1, |_| {});
        pair.listener.receive_from(vec![
            Transmitter { user: user("medic-2"), video_ssrc: medic_ssrc, shown: medic_shown },
            Transmitter { user: user("engine-7"), video_ssrc: Some(1), shown: !medic_shown },
        ]);
        for ssrc in [1, 2] {
            pair.talker.start_sending(pair.now.instant, None, Some(ssrc));
            pair.show(&picture(5, 10));
        }
        let shown =
            pair.take_pictures().into_iter().filter(|coded| coded.shown).map(|coded| (coded.ssrc, coded.sender));
        let expected = if medic_shown { (2, user("medic-2")) } else { (1, user("engine-7")) };
        assert_eq!(shown.collect::<Vec<_>>(), [expected]);
        pair.listener.receive_from(Vec::new());
        assert_eq!(pair.listener.shown(pair.now.instant), None);
        assert_eq!(pair.listener.poll_output(), Some(Output::VideoEnded(1)));
    }
}

#[cfg(feature = "video")]
#[test]
fn the_picture_is_back_within_a_second_of_a_loss() {
    use crate::media::video::{
        codec::{Decoder, Encoder},
        pattern,
    };

    let mut pair = Pair::new(1, |_| {});
    let (mut encoder, mut decoder) = (Encoder::new(true).unwrap(), Decoder::new().unwrap());
    pair.talker.start_sending(pair.now.instant, None, None);
    let mut decoded = Vec::new();
    for number in 0..18 {
        pair.loss_percent = if number == 2 { 100 } else { 0 };
        pair.show(&encoder.encode(&pattern::draw("Engine 7", pair.now.utc.time())).unwrap());
        if pair.take_pictures().iter().any(|coded| decoder.decode(&coded.bytes).is_some()) {
            decoded.push(number);
        }
    }
    assert!(decoded.starts_with(&[0, 1]) && decoded.ends_with(&[15, 16, 17]), "{decoded:?}");
}
