pub mod address;
pub mod address_set;
