//! Language runtimes that count their processors once, from the quota that they start under.

use trimtab_core::Cores;

/// The JVM and .NET round a quota up, so this is the least that counts as two processors. With one, the JVM picks
/// the serial collector over G1, and .NET its workstation collector over the server one.
pub(crate) const TWO_PROCESSORS: Cores = Cores(1.01);
/// With less memory, the JVM picks the serial collector whatever its processors.
const MIN_MEMORY_FOR_G1: u64 = 1792 << 20;
const JVM_VARIABLES: [&str; 3] = ["JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"];
const JVM_COLLECTORS: [&str; 7] = ["G1", "Serial", "Parallel", "Z", "Shenandoah", "ConcMarkSweep", "Epsilon"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum RuntimeKind {
    Jvm,
    DotNet,
    Go,
}

impl RuntimeKind {
    /// For programs. It never changes.
    pub fn code(self) -> &'static str {
        match self {
            Self::Jvm => "jvm",
            Self::DotNet => "dotnet",
            Self::Go => "go",
        }
    }
}

/// The runtime that a container seems to run. It keeps nothing of the command or the environment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Runtime {
    pub kind: RuntimeKind,
    /// The user has fixed its processor count, so no quota sizes it.
    pub is_pinned: bool,
    /// It would pick another garbage collector on one processor than on two.
    pub needs_two_processors: bool,
}

impl Runtime {
    /// `environment` holds `NAME=VALUE`, and `memory` is the container's limit in bytes.
    pub fn recognise(command: &[String], environment: &[String], memory: Option<u64>) -> Option<Self> {
        let variables = || environment.iter().filter_map(|each| each.split_once('=')).filter(|each| !each.1.is_empty());
        let has = |names: &[&str]| variables().any(|(name, _)| names.contains(&name));
        let has_prefix = |prefix| variables().any(|(name, _)| name.starts_with(prefix));
        let arguments = || command.iter().flat_map(|each| words(each));
        let runs = |program| arguments().any(|word| is_program(word, program));

        let kind = if runs("java") {
            RuntimeKind::Jvm
        } else if runs("dotnet") {
            RuntimeKind::DotNet
        } else if has(&["JAVA_HOME", "JAVA_VERSION", "JAVA_OPTS"]) || has(&JVM_VARIABLES) {
            RuntimeKind::Jvm
        } else if has_prefix("DOTNET_") || has_prefix("ASPNETCORE_") {
            RuntimeKind::DotNet
        } else if has(&["GOLANG_VERSION", "GOMAXPROCS", "GOMEMLIMIT", "GOGC"]) {
            RuntimeKind::Go
        } else {
            return None;
        };
        let (is_pinned, picks_collector) = match kind {
            RuntimeKind::Jvm => {
                // A script may pass on any variable, such as JAVA_OPTS. The JVM itself reads only its own.
                let is_direct = command.first().is_some_and(|first| is_program(first, "java"));
                let passed = variables().filter(|(name, _)| !is_direct || JVM_VARIABLES.contains(name));
                let flags: Vec<_> = arguments().chain(passed.flat_map(|(_, value)| words(value))).collect();
                let has_memory = memory.is_none_or(|bytes| bytes >= MIN_MEMORY_FOR_G1);
                (flags.iter().any(|it| pins_jvm(it)), has_memory && !flags.iter().any(|it| sets_collector(it)))
            }
            RuntimeKind::DotNet => {
                let is_workstation = variables().any(|variable| variable == ("DOTNET_gcServer", "0"));
                (has(&["DOTNET_PROCESSOR_COUNT"]), !is_workstation)
            }
            RuntimeKind::Go => (has(&["GOMAXPROCS"]), false),
        };
        Some(Self { kind, is_pinned, needs_two_processors: picks_collector && !is_pinned })
    }
}

/// How many processors a runtime counts under a cap.
pub(crate) fn processors(cap: Cores) -> u32 {
    cap.0.ceil() as u32
}

/// Splits the argument of `sh -c` too.
fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || "\"';&".contains(c))
}

fn is_program(word: &str, program: &str) -> bool {
    word.rsplit('/').next() == Some(program)
}

fn pins_jvm(flag: &str) -> bool {
    let count = flag.strip_prefix("-XX:ActiveProcessorCount=");
    flag == "-XX:-UseContainerSupport" || count.is_some_and(|count| !count.starts_with(['-', '0']))
}

fn sets_collector(flag: &str) -> bool {
    let name = flag.strip_prefix("-XX:+Use").and_then(|rest| rest.strip_suffix("GC"));
    flag == "-XX:+AlwaysActAsServerClassMachine" || name.is_some_and(|name| JVM_COLLECTORS.contains(&name))
}

#[cfg(test)]
mod tests {
    use super::RuntimeKind::{DotNet, Go, Jvm};
    use super::*;

    /// Both lists are separated by commas.
    fn recognise(command: &str, environment: &str, memory: Option<u64>) -> Option<(RuntimeKind, bool, bool)> {
        let list = |text: &str| text.split(',').map(String::from).collect::<Vec<_>>();
        let runtime = Runtime::recognise(&list(command), &list(environment), memory)?;
        Some((runtime.kind, runtime.is_pinned, runtime.needs_two_processors))
    }

    #[test]
    fn a_runtime_is_known_by_its_command_and_then_by_its_environment() {
        for (command, environment, expected) in [
            ("/opt/jdk/bin/java,-jar,app.jar", "", Some(Jvm)),
            ("sh,-c,cd /app&&exec java -jar app.jar", "", Some(Jvm)),
            ("catalina.sh,run", "JAVA_HOME=/opt/jdk", Some(Jvm)),
            ("dotnet,app.dll", "JAVA_HOME=/opt/jdk", Some(DotNet)),
            ("./app", "DOTNET_RUNNING_IN_CONTAINER=true", Some(DotNet)),
            ("./app", "GOLANG_VERSION=1.24", Some(Go)),
            ("node,javascript.js", "JAVA_HOME=,PATH=/opt/java", None),
        ] {
            assert_eq!(recognise(command, environment, None).map(|it| it.0), expected, "{command}");
        }
    }

    #[test]
    fn what_the_user_has_fixed_is_seen() {
        for (command, environment, expected) in [
            ("java,-XX:ActiveProcessorCount=4", "", (Jvm, true, false)),
            ("java,-XX:ActiveProcessorCount=-1", "", (Jvm, false, true)),
            ("java", "JAVA_TOOL_OPTIONS=-Xmx1g -XX:ActiveProcessorCount=4", (Jvm, true, false)),
            ("java,-XX:+UseG1GC", "", (Jvm, false, false)),
            ("java,-XX:+UseMaximumCompactionOnSystemGC", "", (Jvm, false, true)),
            ("start.sh", "JAVA_OPTS=-XX:+UseZGC", (Jvm, false, false)),
            ("java", "JAVA_OPTS=-XX:+UseZGC", (Jvm, false, true)),
            ("dotnet", "", (DotNet, false, true)),
            ("dotnet", "DOTNET_gcServer=0", (DotNet, false, false)),
            ("dotnet", "DOTNET_PROCESSOR_COUNT=4", (DotNet, true, false)),
            ("app", "GOMAXPROCS=4", (Go, true, false)),
        ] {
            assert_eq!(recognise(command, environment, None), Some(expected), "{command} {environment}");
        }
    }

    #[test]
    fn a_jvm_with_little_memory_has_no_collector_to_lose() {
        assert_eq!(recognise("java", "", Some(1 << 30)), Some((Jvm, false, false)));
        assert_eq!(recognise("java", "", Some(2 << 30)), Some((Jvm, false, true)));
    }
}
