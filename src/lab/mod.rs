mod arbiter;
mod web;
pub mod world;
