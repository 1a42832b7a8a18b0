//! Runs a folder of programs that must not compile.

use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::{env, fs, io};

/// The compiler whose output the `.stderr` files hold. Others word and lay out their errors differently.
const WRITTEN_FOR: &str = "rustc 1.95.";

/// Call it from one test only, since it may set an environment variable.
pub fn check(folder: &str) {
    let version = Command::new(env::var_os("RUSTC").unwrap_or("rustc".into())).arg("--version").output().unwrap();
    let version = String::from_utf8(version.stdout).unwrap();
    if version.starts_with(WRITTEN_FOR) {
        return trybuild::TestCases::new().compile_fail(format!("{folder}/*.rs"));
    }

    // trybuild then takes any error, and writes its text beside the copy.
    let copies = Path::new(env!("CARGO_TARGET_TMPDIR")).join(env!("CARGO_PKG_NAME"));
    let count = copy_programs(Path::new(folder), &copies);
    // SAFETY: no other test of this program reads the environment.
    unsafe { env::set_var("TRYBUILD", "overwrite") };
    trybuild::TestCases::new().compile_fail(copies.join("*.rs"));

    let note =
        format!("Not compared: the texts of the {count} errors in `{folder}/`, which are those of {WRITTEN_FOR}x.");
    // Not `eprintln!`, which a test that passes doesn't show.
    writeln!(io::stderr().lock(), "{note} Each case does fail to compile on {}.", version.trim()).unwrap();
}

fn copy_programs(from: &Path, to: &Path) -> usize {
    let _ = fs::remove_dir_all(to);
    fs::create_dir_all(to).unwrap();
    let files = fs::read_dir(from).unwrap().map(|entry| entry.unwrap().path());
    let programs: Vec<_> = files.filter(|path| path.extension().is_some_and(|extension| extension == "rs")).collect();
    for program in &programs {
        fs::copy(program, to.join(program.file_name().unwrap())).unwrap();
    }
    programs.len()
}
