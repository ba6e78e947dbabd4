//! The loop around the screen's state machine. It sleeps until there is a key, news or a deadline.

use std::{
    env, io, thread,
    time::{Duration, Instant},
};

use chrono::Local;
use crossterm::event::Event as TerminalEvent;
use ratatui::buffer::Buffer;
use tokio::sync::mpsc;

use super::{
    app::{App, Demo, Effect, Input},
    draw::draw,
    intent::Pane,
    picture::{Graphics, Projector, Stills},
    preferences::Preferences,
    terminal::{Report, Screen, Terminal},
    theme::Theme,
    tour::Tour,
};
use crate::{
    base::{Now, earliest},
    config::{self, Ui},
    conform::{self, Cast},
    event::Level,
    runtime::{Handle, Launch, media, sleep_until},
    view::{FloorView, View},
};

/// The least time between two frames, unless the second is urgent.
const FRAME: Duration = Duration::from_millis(25);
/// How long a key's frame waits for the key's action: a floor request must not queue for a core behind the drawing,
/// and a quick grant is then shown at once.
const HEAD_START: Duration = Duration::from_millis(2);

pub struct Options {
    pub demo: Option<Demo>,
    pub ui: Ui,
    /// The demo's colleagues, who play their parts in a guided case.
    pub cast: Cast,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Setting(#[from] config::Error),
    #[error("the terminal cannot be used: {0}")]
    Terminal(#[from] io::Error),
}

/// Finds the mistakes that only the screen can: in its keys and colours.
pub fn check(ui: &Ui) -> Result<(), config::Error> {
    Preferences::new(ui).map(drop)
}

/// Starts the client and shows it until it has exited.
pub fn run(launch: Launch, options: Options) -> Result<(), Error> {
    let mut preferences = Preferences::new(&options.ui)?;
    if env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty()) {
        preferences.theme = Theme::COLOURLESS;
    }
    let graphics = *preferences.graphics.get_or_insert_with(|| Graphics::detect(|name| env::var(name).ok()));
    let executor = tokio::runtime::Builder::new_current_thread().enable_time().build()?;
    let (waker, mut wakes) = mpsc::unbounded_channel();
    let from_terminal = waker.clone();
    let terminal = Terminal::open(!preferences.always_toggle, move |report| {
        from_terminal.send(Wake::Terminal(report)).ok();
    })?;
    let (mut events, mut views) = (launch.handle().events(), launch.handle().view());
    let mut packets = launch.handle().tap();
    let pictures = launch.handle().pictures();
    if graphics != Graphics::None {
        let waker = waker.clone();
        pictures.watch(move || drop(waker.send(Wake::Picture)));
    }
    let projector = Projector::new(pictures, graphics, env::var_os("SSH_CONNECTION").is_some(), Instant::now());
    let app = App::new(preferences, options.demo, views.borrow_and_update().clone());
    let tour = Tour::new(launch.handle().clone(), options.cast);
    let mut session = Session { app, tour, client: launch.start()?, waker, projector, painter: Painter::new(terminal) };

    executor.block_on(async {
        loop {
            session.painter.paint(&session.app)?;
            let tick = earliest([Some(session.app.deadline(Now::real())), session.tour.deadline()]);
            let picture = session.projector.deadline(session.app.stage.room.get()).filter(|_| !session.painter.writing);
            tokio::select! {
                biased;
                Some(wake) = wakes.recv() => {
                    // A key acts on the latest state, drawn or not.
                    if views.has_changed().unwrap_or(false) {
                        session.handle(Input::View(views.borrow_and_update().clone()));
                    }
                    session.wake(wake);
                }
                () = sleep_until(tick) => session.handle(Input::Tick),
                event = events.recv() => {
                    let Some(event) = event else { return Ok(()) };
                    events.gap().into_iter().chain([event]).for_each(|event| session.handle(Input::Event(event)));
                }
                Some(packet) = packets.recv() => session.handle(Input::Packet(packet)),
                Ok(()) = views.changed() => session.handle(Input::View(views.borrow_and_update().clone())),
                () = sleep_until(session.painter.deadline()) => {}
                () = sleep_until(picture) => session.project(),
            }
        }
    })
}

/// Whether `input` is drawn at once. Pictures have a pace of their own.
fn is_urgent(input: &Input, old: &View) -> bool {
    match input {
        Input::Terminal(_) | Input::Stills(_) => true,
        Input::View(new) => {
            let [new, old] = [new, old].map(|view| view.call.as_ref().map(|call| &call.floor));
            new != old && new != Some(&FloorView::Requested)
        }
        _ => false,
    }
}

/// News from the screen's own threads.
enum Wake {
    Terminal(Report),
    Picture,
    Encoded(Stills),
    Done(Input),
}

struct Session {
    app: App,
    client: Handle,
    waker: mpsc::UnboundedSender<Wake>,
    tour: Tour,
    projector: Projector,
    painter: Painter,
}

impl Session {
    fn wake(&mut self, wake: Wake) {
        match wake {
            Wake::Terminal(Report::Event(event)) => {
                if matches!(event, TerminalEvent::Resize(..)) {
                    self.painter.screen.forget();
                }
                self.handle(Input::Terminal(event));
            }
            Wake::Terminal(Report::ReleasesReported) => self.handle(Input::ReleasesReported),
            Wake::Terminal(Report::Written { bytes, time }) => {
                self.painter.writing = false;
                self.projector.written(bytes, time, Instant::now());
            }
            Wake::Terminal(Report::Closed) => self.client.quit(),
            Wake::Picture => {}
            Wake::Encoded(stills) => {
                self.projector.done();
                self.handle(Input::Stills(stills));
            }
            Wake::Done(input) => self.handle(input),
        }
    }

    fn handle(&mut self, input: Input) {
        // Speech brings fifty packets a second, which are no reason to draw unless the trace is in view.
        self.painter.stale |= !matches!(input, Input::Packet(_)) || self.app.panes.focus == Pane::Trace;
        let now = Now::real();
        if is_urgent(&input, &self.app.view) {
            self.painter.next_frame = now.instant;
        }
        self.tour.observe(&input, now);
        for effect in self.app.handle(input, now) {
            match effect {
                Effect::Act(action) => {
                    drop(self.client.send(action));
                    self.painter.next_frame = now.instant + HEAD_START;
                }
                Effect::Password(password) => self.client.password(password),
                Effect::Save(file) => self.in_background(|| Wake::Done(Input::Saved(file.write()))),
                Effect::Guide(None) => self.tour.stop(),
                Effect::Guide(Some(place)) => {
                    if let Err(problem) = self.tour.start(&conform::built_in()[place], &self.app.view, now) {
                        self.client.notice(Level::Error, problem);
                    }
                }
                Effect::Quit => self.client.quit(),
                Effect::ListDevices => self.in_background(|| {
                    let names = media::list_devices().map(|devices| {
                        [devices.inputs, devices.outputs]
                            .map(|list| list.into_iter().map(|device| device.name).collect())
                            .into()
                    });
                    Wake::Done(Input::Devices(names.map_err(|error| error.to_string())))
                }),
            }
        }
        if let Some(news) = self.tour.news() {
            self.handle(news);
        }
    }

    fn project(&mut self) {
        self.projector.set_cell(Terminal::measure().1);
        let job = self.projector.job(self.app.stage.room.get(), Instant::now());
        self.in_background(move || Wake::Encoded(job()));
    }

    fn in_background(&self, work: impl FnOnce() -> Wake + Send + 'static) {
        let waker = self.waker.clone();
        thread::spawn(move || waker.send(work()).ok());
    }
}

/// Keeps one frame at most on its way, so that a slow terminal misses frames and holds up nothing.
struct Painter {
    terminal: Terminal,
    screen: Screen,
    stale: bool,
    writing: bool,
    next_frame: Instant,
}

impl Painter {
    fn new(terminal: Terminal) -> Self {
        Self { terminal, screen: Screen::default(), stale: true, writing: false, next_frame: Instant::now() }
    }

    fn deadline(&self) -> Option<Instant> {
        (self.stale && !self.writing).then_some(self.next_frame)
    }

    fn paint(&mut self, app: &App) -> io::Result<()> {
        let now = Now::real();
        if !now.has_reached(self.deadline()) {
            return Ok(());
        }
        // Measured for each frame, since crossterm can miss a resize that arrives together with a key.
        let mut buffer = Buffer::empty(Terminal::measure().0);
        let cursor = draw(app, &mut buffer, now, *Local::now().offset());
        let frame = self.screen.update(buffer, cursor)?;
        self.stale = false;
        if !frame.is_empty() {
            (self.writing, self.next_frame) = (true, now.instant + FRAME);
            self.terminal.show(frame);
        }
        Ok(())
    }
}
