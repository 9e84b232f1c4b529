fn main() -> std::process::ExitCode {
    tabique::commands::main()
}
