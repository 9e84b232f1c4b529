//! Guest projects that stand alone.
