//! Joins the tracing SDKs that are on to the floors below.
