//! Granting a workflow to groups.

use leptos::prelude::*;
use weft_model::{
    access::{AccessGroup, GroupPage, Permission},
    views::WorkflowSummary,
};

use crate::{
    api::{Api, Query, Request},
    ui::{self, Dialog, Form, Tone},
    visit,
};

const CHOICES: [(&str, &str); 3] = [("", "No access"), ("view", "View"), ("operate", "Operate")];

/// Where the visitor's own groups are listed, or for an admin all.
pub fn groups_route() -> String {
    match visit::visitor().get_untracked().filter(|visitor| !visitor.is_admin) {
        Some(visitor) => format!("/users/{}/groups", visitor.user.as_deref().unwrap_or_default()),
        None => "/access_groups".to_owned(),
    }
}

/// The groups that the visitor can name. Admins need no grant.
pub fn known_groups() -> Memo<Option<Vec<AccessGroup>>> {
    let (visitor, route) = (visit::visitor().get_untracked().unwrap_or_default(), groups_route());
    let groups = Query::<GroupPage<AccessGroup>>::on_demand(move || Some(Request::get(&route)));
    Memo::new(move |_| {
        let all = groups.state()?.map(|page| page.items.clone()).unwrap_or_else(|_| visitor.groups.clone());
        Some(all.into_iter().filter(|group| group.id != AccessGroup::ADMINS).collect())
    })
}

pub fn no_groups() -> AnyView {
    ui::notice(
        Tone::Idle,
        "You know of no group. An admin makes them, under Groups in the account menu.",
        None,
    )
}

fn word(permission: Option<Permission>) -> &'static str {
    CHOICES[permission.map_or(0, |permission| if permission == Permission::View { 1 } else { 2 })].0
}

pub fn dialog(workflow: &WorkflowSummary) -> Dialog {
    let (api, known, path) =
        (Api::current(), known_groups(), format!("/workflows/{}/access_groups", workflow.id));
    let request = Request::get(&path);
    let granted = Query::<GroupPage<AccessGroup>>::on_demand(move || Some(request.clone()));
    let groups = Memo::new(move |_| {
        let mut groups = granted.get()?.items.clone();
        let others: Vec<_> = known
            .get()?
            .into_iter()
            .filter(|group| groups.iter().all(|other| other.id != group.id))
            .collect();
        groups.extend(others);
        groups.sort_by(|one, other| one.name.cmp(&other.name));
        Some(groups)
    });
    let rows = ui::region(move || match (granted.state(), groups.get()) {
        (Some(Err(error)), _) => ui::notice(Tone::Bad, &error.message, None),
        (_, None) => ui::loading(),
        (_, Some(groups)) if groups.is_empty() => no_groups(),
        (_, Some(groups)) => ui::block(
            "stack tight grants",
            groups.iter().map(|group| {
                ui::chosen_field(&group.id.to_string(), &group.name, &CHOICES, word(group.permission))
            }),
        ),
    });
    let body = vec![
        ui::paragraph("A group that may view reads everything, with logs, commands and variables."),
        rows,
        ui::notice(
            Tone::Warn,
            "Those who may operate can edit its commands, and so run code as whoever runs it.",
            None,
        ),
    ];
    let work = move |form: Form| {
        let changes = groups.get_untracked().into_iter().flatten().filter_map(|group| {
            let (path, wanted) = (format!("{path}/{}", group.id), form.text(&group.id.to_string()));
            (wanted.as_deref().unwrap_or_default() != word(group.permission)).then(|| match wanted {
                Some(permission) => Request::put(format!("{path}?permission={permission}")),
                None => Request::delete(path),
            })
        });
        let changes: Vec<_> = changes.collect();
        async move {
            for request in changes {
                api.send(request).await?;
            }
            Ok("Saved.".to_owned())
        }
    };
    Dialog::new(&format!("Access to {}", workflow.name), "Save", body, work)
        .ready_when(move || groups.read().as_ref().is_some_and(|groups| !groups.is_empty()))
}
