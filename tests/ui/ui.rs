//! Each file in `cases/` makes one mistake, and must get one error.
//! After a change to a message, write the expected output anew with `TRYBUILD=overwrite`.

mod compile_fail;

#[test]
fn each_mistake_gets_its_message() {
    compile_fail::check("cases");
}

#[test]
fn each_mistake_gets_one_error() {
    let files = std::fs::read_dir("cases").unwrap().map(|entry| entry.unwrap().path());
    let outputs: Vec<_> =
        files.filter(|path| path.extension().is_some_and(|extension| extension == "stderr")).collect();
    let errors = |path| std::fs::read_to_string(path).unwrap().lines().filter(|line| line.starts_with("error")).count();
    let offenders: Vec<_> = outputs.iter().filter(|path| errors(*path) != 1).collect();
    assert!(outputs.len() >= 50 && offenders.is_empty(), "{offenders:#?}");
}
