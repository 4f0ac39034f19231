//! A workflow's sets of resource requirements.

use leptos::prelude::*;
use weft_model::records::{InWorkflow, Page, ResourceRequirements};

use crate::{
    address::Address,
    api::{Query, Request},
    controls::{for_operators, requirements::edit_button},
    open_workflow::OpenWorkflow,
    text,
    ui::{self, Column, Listing, Table},
};

const LISTING: Listing = Listing::sorted_by("id");

pub fn page() -> AnyView {
    let (workflow_id, address) = (OpenWorkflow::current().id, Address::current());
    let sets = Query::<Page<ResourceRequirements>>::calm(move || {
        Some(
            Request::get("/resource_requirements")
                .query(&InWorkflow { workflow_id })
                .query(&LISTING.paging(address)),
        )
    });
    let table = sets.show(|page| {
        Table::paged("Resource requirements", page, LISTING)
            .column(Column::new("Name").sorted_by("name"), &|set| ui::span("strong", &set.name))
            .text(Column::number("CPUs").sorted_by("num_cpus"), &|set| set.num_cpus.to_string())
            .text(Column::number("GPUs").sorted_by("num_gpus").minor(), &|set| set.num_gpus.to_string())
            .text(Column::number("Nodes").sorted_by("num_nodes").minor(), &|set| set.num_nodes.to_string())
            .text(Column::number("Memory").sorted_by("memory_bytes"), &|set| {
                text::bytes(Some(set.memory_bytes))
            })
            .text(Column::number("Runtime").sorted_by("runtime_seconds"), &|set| {
                text::duration(set.runtime_seconds as i64 * 1000)
            })
            .column(Column::actions(), &|set| for_operators(edit_button(set)))
            .view()
    });
    ui::panel("Resource requirements", Vec::new(), table)
}
