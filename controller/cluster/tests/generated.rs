//! The committed Rust is what `proto/cluster.proto` generates. Set `UPDATE_GENERATED=1` to write it anew.
#![cfg(test)]

use prost_build::{Config, Module};
use protox::prost_reflect::prost_types::FileDescriptorProto;
use protox::prost_reflect::prost_types::field_descriptor_proto::Label;
use trimtab_cluster::wire::{AWAIT_SURGES, SYNC, TELL_SURGES};

const GENERATED: &str = "src/generated/trimtab.cluster.v1.rs";
/// Always sent, which proto3 cannot say. Marked as required, they are no `Option` in Rust.
const ALWAYS_SENT: [(&str, &str); 2] = [("Report", "node"), ("Container", "state")];

fn compile() -> FileDescriptorProto {
    protox::compile(["cluster.proto"], ["proto"]).unwrap().file.remove(0)
}

#[test]
fn the_generated_code_matches_the_proto_file() {
    let mut file = compile();
    for (message, field) in ALWAYS_SENT {
        let message = file.message_type.iter_mut().find(|it| it.name() == message).unwrap();
        message.field.iter_mut().find(|it| it.name() == field).unwrap().set_label(Label::Required);
    }
    let module = Module::from_protobuf_package_name(file.package());
    let code = &Config::new().generate(vec![(module.clone(), file)]).unwrap()[&module];
    if std::env::var_os("UPDATE_GENERATED").is_some() {
        std::fs::write(GENERATED, code).unwrap();
    }
    assert!(std::fs::read_to_string(GENERATED).unwrap() == *code, "run this test with UPDATE_GENERATED=1");
}

#[test]
fn the_paths_are_those_of_the_proto_file() {
    let file = compile();
    let service = &file.service[0];
    let paths = service.method.iter().map(|it| format!("/{}.{}/{}", file.package(), service.name(), it.name()));
    assert_eq!(paths.collect::<Vec<_>>(), [SYNC, TELL_SURGES, AWAIT_SURGES]);
}
