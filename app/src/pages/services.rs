//! The portal's services: each one's queue and jobs, and a place to drop files on.

use leptos::prelude::*;
use web_sys::{File, FormData};
use weft_model::{
    JobStatus,
    portal::{PortalJob, PortalJobFilter, PortalService, PortalStatus, SCRIPT},
    records::Page,
};

use super::draft::Draft;
use crate::{
    ApiError,
    address::Address,
    api::{Api, Live, Query, Request, Subject},
    clock::Clock,
    dead_ends, text,
    ui::{self, Button, Column, Dialog, Dialogs, Icon, Listing, Table, Tone},
    visit,
};

const LISTING: Listing = Listing { size: 25, ..Listing::sorted_by("-id") };

pub fn services() -> AnyView {
    dead_ends::fresh(|| {
        let address = visit::begin_page("Services");
        Live::current().follow(Subject::Everything);
        let all = Query::<Vec<PortalService>>::live(|| Some(Request::get("/portal/services")));
        let shown = Memo::new(move |_| {
            let (all, wanted) = (all.get()?, address.get("service"));
            all.iter().find(|service| Some(&service.name) == wanted.as_ref()).or(all.first()).cloned()
        });
        let head = all.show(move |all| match shown.get() {
            Some(service) => head(all, &service),
            None => ui::empty(
                Icon::Upload,
                "No service is open to you",
                "An admin adds one as `[portal.services.NAME]` in the config file, and grants its workflow to groups.",
                None,
            ),
        });
        let body = ui::keyed(move || shown.get().map(|service| service.name), move |name| body(name, shown));
        ui::stack([ui::h1("Services"), head, body])
    })
}

fn head(all: &[PortalService], shown: &PortalService) -> AnyView {
    let api = Api::current();
    let tabs = all.iter().map(|service| {
        let href = api.href(&format!("/services?service={}", service.name));
        ui::local_link(href, service.name == shown.name, service.name.clone().into_any())
    });
    let workflow = Button::new("Logs and plots").quiet().link(api.workflow_href(shown.workflow_id, "", &[]));
    let figures = ui::figures(vec![
        ("Running", format!("{} of {}", shown.running, shown.max_runs)),
        ("Waiting", text::number(shown.waiting)),
        ("Per user", text::number(shown.runs_per_user.into())),
        ("Workers", text::number(shown.workers)),
    ]);
    let place = ui::span("muted", &format!("Runs on {}", shown.place));
    let tools = ui::block("panel-head", [ui::block("segments", tabs), place, ui::block("end", [workflow])]);
    ui::headless_panel("Service", vec![tools, figures])
}

fn body(name: String, shown: Memo<Option<PortalService>>) -> AnyView {
    let (address, service) = (Address::current(), name.clone());
    let jobs = Query::<Page<PortalJob>>::live(move || {
        let filter = PortalJobFilter { service: service.clone(), user: address.get("user") };
        Some(Request::get("/portal/jobs").query(&filter).query(&LISTING.paging(address)))
    });
    let may_submit = shown.get_untracked().is_some_and(|service| service.may_submit);
    let shares =
        ui::region(move || ui::optional(shown.get().filter(|it| !it.users.is_empty()).map(|it| shares(&it))));
    let chip = ui::region(|| ui::optional(ui::filter_chip("user", "User")));
    ui::stack([
        ui::optional(may_submit.then(|| drop_hint(name))),
        shares,
        ui::panel("Jobs", vec![chip], jobs.show(move |page| job_table(page, may_submit))),
    ])
}

fn drop_hint(service: String) -> AnyView {
    let (draft, dialogs) = (Draft::current(), Dialogs::current());
    draft.divert(Callback::new(move |files: Vec<File>| {
        let (service, files) = (service.clone(), StoredValue::new_local(files));
        if files.with_value(|files| !files.is_empty()) {
            dialogs.open(move || submission(service.clone(), files.get_value()));
        }
    }));
    let words = ui::span("wide-only", &format!("Drop {SCRIPT} and its inputs anywhere to submit a job, or"));
    ui::block("drop-hint row", [words, draft.file_picker("Choose files")])
}

fn submission(service: String, files: Vec<File>) -> Dialog {
    let api = Api::current();
    let names: Vec<_> = files.iter().map(File::name).collect();
    let has_script = names.iter().any(|name| name == SCRIPT);
    let sizes =
        names.iter().zip(&files).map(|(name, file)| (name.as_str(), text::bytes(Some(file.size() as u64))));
    let lack =
        (!has_script).then(|| ui::alert(Tone::Bad, &format!("one of the files must be named `{SCRIPT}`")));
    let body = vec![ui::facts(sizes.collect()), ui::optional(lack)];
    let dialog = Dialog::new(&format!("Submit to {service}"), "Submit", body, move |_| {
        let request = Request::post(format!("/portal/services/{service}/jobs"));
        let form = FormData::new().and_then(|form| {
            files
                .iter()
                .try_for_each(|file| form.append_with_blob_and_filename("file", file, &file.name()))
                .map(|()| form)
        });
        async move {
            let form = form.map_err(|_| ApiError::local("The files could not be read."))?;
            let job: PortalJob = api.upload(request, form).await?;
            match job.status {
                PortalStatus::Invalid => {
                    Err(ApiError::local(format!("Job {} is invalid: {}", job.id, job.message)))
                }
                _ => Ok(format!("Submitted job {}.", job.id)),
            }
        }
    });
    dialog.ready_when(move || has_script)
}

fn user_link(user: &str) -> AnyView {
    ui::local_link(Address::current().refiltered(&[("user", user)]), false, user.to_owned().into_any())
}

fn shares(service: &PortalService) -> AnyView {
    let table = Table::new("Users", &service.users)
        .column(Column::new("User"), &|share| user_link(&share.user))
        .column(Column::new("Share of the service").class("roomy"), &|share| {
            ui::meter(Some(100.0 * share.running as f64 / f64::from(service.max_runs)))
        })
        .text(Column::number("Running"), &|share| format!("{} of {}", share.running, service.runs_per_user))
        .text(Column::number("Waiting"), &|share| text::number(share.waiting));
    ui::panel("Users, in the order of their turns", Vec::new(), table.view())
}

fn job_table(page: &Page<PortalJob>, may_terminate: bool) -> AnyView {
    let (api, clock) = (Api::current(), Clock::current());
    if page.total_count == 0 {
        return ui::empty(
            Icon::File,
            "No jobs yet",
            "They come from web applications, from this page, and from `weft portal submit`.",
            None,
        );
    }
    Table::paged("Jobs", page, LISTING)
        .column(Column::new("Job").sorted_by("id"), &|job| {
            ui::link(api.job_href(job.workflow_id, job.id), ui::span("strong", &format!("#{}", job.id)))
        })
        .column(Column::new("User").sorted_by("user"), &|job| user_link(&job.user))
        .column(Column::new("Status"), &|job| ui::with_status(look(job.status), &format!("{:?}", job.status)))
        .column(Column::new("Detail").minor(), &|job| match job.queue_position {
            Some(place) => ui::span("muted", &format!("Place {} in the queue", text::number(place))),
            None => ui::span("muted", &job.message),
        })
        .column(Column::number("Submitted").minor(), &|job| ui::span("muted", &clock.ago(job.created_at)))
        .column(Column::actions(), &|job| actions(job, may_terminate))
        .view()
}

fn look(status: PortalStatus) -> JobStatus {
    match status {
        PortalStatus::Queued | PortalStatus::Unknown => JobStatus::Ready,
        PortalStatus::Submitted => JobStatus::Pending,
        PortalStatus::Running => JobStatus::Running,
        PortalStatus::Completed => JobStatus::Completed,
        PortalStatus::Failed => JobStatus::Failed,
        PortalStatus::Invalid => JobStatus::PendingFailed,
        PortalStatus::Locked | PortalStatus::Killed => JobStatus::Canceled,
        PortalStatus::Cleaned => JobStatus::Disabled,
    }
}

fn actions(job: &PortalJob, may_terminate: bool) -> AnyView {
    let (api, id) = (Api::current(), job.id);
    let has_files =
        !matches!(job.status, PortalStatus::Queued | PortalStatus::Submitted | PortalStatus::Cleaned);
    let download = has_files.then(|| {
        let url = api.url(&Request::get(format!("/portal/jobs/{id}/files")));
        Button::new(&format!("Download job {id}")).icon_only(Icon::Download).quiet().download(url)
    });
    let confirm = move || {
        let body = vec![ui::paragraph(
            "It cannot be started again from here. Its files so far can still be downloaded.",
        )];
        let dialog = Dialog::new(&format!("Terminate job {id}?"), "Terminate", body, move |_| async move {
            api.send(Request::post(format!("/portal/jobs/{id}/terminate")))
                .await
                .map(|_| format!("Terminated job {id}."))
        });
        dialog.destructive()
    };
    let terminate = (may_terminate && !job.status.has_ended())
        .then(|| Button::new(&format!("Terminate job {id}")).icon_only(Icon::Stopped).quiet().opens(confirm));
    ui::all([ui::optional(terminate), ui::optional(download)])
}
