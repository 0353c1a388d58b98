fn main() -> std::process::ExitCode {
    subdev_conform::main()
}
