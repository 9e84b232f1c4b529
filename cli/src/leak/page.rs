//! A page with the picture and the report. It has no script, and loads nothing.

use super::Picture;
use super::picture::as_text;

/// `report` is the lines that the command printed.
pub fn page(picture: &Picture, report: &[String]) -> String {
    let report: Vec<_> = report.iter().map(|line| as_text(line)).collect();
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>tabique leak</title>
<style>
body {{ max-width: 62rem; margin: 2rem auto; padding: 0 1rem; font-family: sans-serif; color: #1f2328; background: #fff }}
body > svg {{ width: 100%; height: auto }}
pre {{ overflow-x: auto; padding: 1rem; background: #f6f8fa }}
</style>
<h1>Does the secret show in the caches?</h1>
<p>The caches and the TLB are simulated, and replace the entry that was least recently used.
Branch predictors, prefetchers and DRAM are not simulated.</p>
{picture}<pre>{}</pre>
</html>
"#,
        report.join("\n")
    )
}
