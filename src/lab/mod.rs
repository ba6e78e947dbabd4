mod arbiter;
mod web;
