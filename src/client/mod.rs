mod floor;
mod provisioning;
mod transmission;
