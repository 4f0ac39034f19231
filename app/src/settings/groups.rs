//! Access groups, beside the members of the chosen one.

use leptos::prelude::*;
use weft_model::{
    access::{AccessGroup, GroupPage, GroupRole, Membership},
    records::Page,
};

use super::removal;
use crate::{
    ApiError,
    address::{Address, Navigator},
    api::{Api, Query, Request},
    controls::grants::groups_route,
    text,
    ui::{self, Button, Column, Dialog, Form, Icon, Listing, Table},
    visit,
};

const GROUPS: Listing = Listing::sorted_by("name");
const MEMBERS: Listing =
    Listing { sort_name: "member_sort", page_name: "member_page", ..Listing::sorted_by("user_name") };

fn as_page<T: Clone>(page: &GroupPage<T>) -> Page<T> {
    Page::new(page.items.clone(), page.offset, page.total_count)
}

fn may_manage(group: &AccessGroup) -> bool {
    visit::is_admin() || group.role == Some(GroupRole::Admin)
}

pub fn page() -> AnyView {
    let (address, route) = (Address::current(), groups_route());
    let groups = Query::<GroupPage<AccessGroup>>::calm(move || {
        Some(Request::get(&route).query(&GROUPS.paging(address)))
    });
    let chosen = Memo::new(move |_| {
        let page = groups.get()?;
        page.items
            .iter()
            .find(|group| Some(group.id) == address.parsed("group") && may_manage(group))
            .cloned()
    });
    let new = visit::is_admin().then(|| Button::new("New group").icon(Icon::Plus).primary().opens(create));
    let members = ui::keyed(
        move || Some(chosen.get()?.id.to_string()),
        move |_| ui::optional(chosen.get().map(members)),
    );
    ui::block("halves ragged", [ui::panel("Groups", vec![ui::optional(new)], groups.show(table)), members])
}

fn table(page: &GroupPage<AccessGroup>) -> AnyView {
    if page.total_count == 0 {
        let advice = "An admin makes groups and adds you. Workflows and boards are then shared with them.";
        return ui::empty(Icon::Users, "You are in no group", advice, None);
    }
    let (address, page) = (Address::current(), as_page(page));
    Table::paged("Groups", &page, GROUPS)
        .column(Column::new("Name").sorted_by("name"), &|group| ui::span("strong", &group.name))
        .text(Column::new("Description").class("prose").minor(), &|group| {
            text::or_dash(group.description.as_ref())
        })
        .column(Column::actions(), &|group| {
            let (id, is_open) = (group.id.to_string(), address.parsed("group") == Some(group.id));
            let open = move || address.go(address.with(&[("group", &id), (MEMBERS.page_name, "")]));
            let members = Button::new(&format!("Members of {}", group.name)).icon_only(Icon::Users).quiet();
            let consequence = "Its members lose the workflows and boards that were shared with it.";
            let delete =
                || removal("Delete", &group.name, consequence, format!("/access_groups/{}", group.id));
            ui::all([
                ui::optional((visit::is_admin() && group.id != AccessGroup::ADMINS).then(delete)),
                ui::optional(may_manage(group).then(|| members.pressed(is_open).on_click(open))),
            ])
        })
        .view()
}

fn create() -> Dialog {
    let (api, navigator) = (Api::current(), Navigator::current());
    let body =
        vec![ui::text_field("name", "Name", "", ""), ui::text_field("description", "Description", "", "")];
    let work = move |form: Form| async move {
        let name = form.text("name").ok_or_else(|| ApiError::local("Give the group a name."))?;
        let group = AccessGroup { name, description: form.text("description"), ..AccessGroup::default() };
        let group: AccessGroup = api.call(Request::post("/access_groups").json(&group)).await?;
        navigator.open(api.href(&format!("/settings/groups?group={}", group.id)));
        Ok(format!("Made {}.", group.name))
    };
    Dialog::new("New group", "Make it", body, work)
}

fn members(group: AccessGroup) -> AnyView {
    let (address, id, is_fixed) = (Address::current(), group.id, group.id == AccessGroup::ADMINS);
    let members = Query::<GroupPage<Membership>>::calm(move || {
        Some(Request::get(format!("/access_groups/{id}/members")).query(&MEMBERS.paging(address)))
    });
    let table = members.show(move |page| {
        if page.total_count == 0 {
            let advice = if is_fixed { "Make a user an admin under Users." } else { "Add a member by name." };
            return ui::empty(Icon::User, "No members", advice, None);
        }
        Table::paged("Members", &as_page(page), MEMBERS)
            .column(Column::new("Name").sorted_by("user_name"), &|member| {
                ui::span("strong", &member.user_name)
            })
            .text(Column::new("Role").sorted_by("role"), &|member| {
                if member.role == GroupRole::Admin { "Admin of the group" } else { "Member" }.to_owned()
            })
            .text(Column::new("Account"), &|member| {
                if member.has_account { "Yes" } else { "No account yet" }.to_owned()
            })
            .column(Column::actions(), &|member| {
                let consequence = "They lose the workflows and boards that they have through this group.";
                let path = format!("/access_groups/{id}/members/{}", member.user_name);
                ui::optional((!is_fixed).then(|| removal("Remove", &member.user_name, consequence, path)))
            })
            .view()
    });
    let title = format!("Members of {}", group.name);
    let add =
        (!is_fixed).then(|| Button::new("Add a member").icon(Icon::Plus).opens(move || add_member(&group)));
    ui::panel(&title, vec![ui::optional(add)], table)
}

fn add_member(group: &AccessGroup) -> Dialog {
    let (api, id) = (Api::current(), group.id);
    let body = vec![
        ui::text_field("name", "User name", "", "They need not have signed in yet."),
        ui::check_field("admin", "May add and remove members", None),
    ];
    let work = move |form: Form| async move {
        let role = if form.is_ticked("admin") { GroupRole::Admin } else { GroupRole::Member };
        let member =
            Membership { user_name: form.text("name").unwrap_or_default(), role, ..Membership::default() };
        api.send(Request::post(format!("/access_groups/{id}/members")).json(&member)).await?;
        Ok(format!("Added {}.", member.user_name))
    };
    Dialog::new(&format!("Add a member to {}", group.name), "Add", body, work)
}
