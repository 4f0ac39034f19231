//! A chart on the page, with values on hover, zoom and a download. Only the browser draws it, at its own width.

use std::{ops::Range, sync::Arc};

use leptos::{ev, html, prelude::*};
use wasm_bindgen::{JsCast, closure::Closure};
use web_sys::ResizeObserver;
use weft_charts::{Chart, Color, Drawing, Reading};
use weft_model::{Millis, views::TimeWindow};

use crate::{
    ApiError,
    address::{Address, Navigator},
    api::Api,
    open_workflow::OpenWorkflow,
    pin::{self, Figure},
    ui::{self, Button, Icon},
};

/// A shorter drag, in pixels, is a click.
const LEAST_DRAG: i32 = 6;

#[derive(Clone, Copy)]
struct Plot {
    figure: Figure,
    /// What a board needs, beside the figure, to draw the same.
    options: Callback<(), pin::Options>,
    /// Where the address keeps the range of x. Charts that share it zoom together.
    zoom_name: StoredValue<String>,
    address: Address,
    drawn: Memo<Option<Arc<(Chart, Drawing)>>>,
    pointer: RwSignal<Option<(i32, i32)>>,
    drag_start: RwSignal<Option<i32>>,
}

pub fn plot(
    figure: Figure,
    zoom_name: &str,
    chart: impl Fn() -> Option<Chart> + Send + Sync + 'static,
) -> AnyView {
    erased_plot(figure, zoom_name, Callback::new(|()| Vec::new()), Box::new(chart))
}

/// A plot of one job or one sweep, which `options` names.
pub fn plot_of(
    figure: Figure,
    zoom_name: &str,
    options: impl Fn() -> pin::Options + Send + Sync + 'static,
    chart: impl Fn() -> Option<Chart> + Send + Sync + 'static,
) -> AnyView {
    erased_plot(figure, zoom_name, Callback::new(move |()| options()), Box::new(chart))
}

fn erased_plot(
    figure: Figure,
    zoom_name: &str,
    options: Callback<(), pin::Options>,
    chart: Box<dyn Fn() -> Option<Chart> + Send + Sync>,
) -> AnyView {
    let (address, element) = (Address::current(), NodeRef::<html::Div>::new());
    let zoom_name = StoredValue::new(zoom_name.to_owned());
    let width = watch_width(element);
    let drawn = Memo::new(move |_| {
        let (width, mut chart) = (width.get()?, chart()?);
        chart.x.range = zoom(address, &zoom_name.read_value()).or(chart.x.range);
        let drawing = chart.draw(width);
        Some(Arc::new((chart, drawing)))
    });
    let plot = Plot {
        figure,
        options,
        zoom_name,
        address,
        drawn,
        pointer: RwSignal::default(),
        drag_start: RwSignal::default(),
    };
    let svg = move || drawn.get().map(|drawn| Color::themed(&drawn.1.svg)).unwrap_or_default();
    let place = move |event: &ev::PointerEvent| {
        let frame = element.get_untracked()?.get_bounding_client_rect();
        Some((event.client_x() - frame.left() as i32, event.client_y() - frame.top() as i32))
    };
    let (api, navigator, workflow_id) = (Api::current(), Navigator::current(), OpenWorkflow::current().id);
    let press = move |event: ev::PointerEvent| {
        plot.pointer.set(place(&event));
        plot.drag_start.set(place(&event).map(|(column, _)| column).filter(|_| event.button() == 0));
    };
    let release = move |event: ev::PointerEvent| {
        // A finger has no hover, so its tap only reads.
        let job_id =
            plot.reading().and_then(|reading| reading.job_id).filter(|_| event.pointer_type() != "touch");
        if let Some(job_id) = job_id.filter(|_| plot.drag_start.get().is_some() && plot.dragged().is_none()) {
            navigator.open(api.job_href(workflow_id, job_id));
        }
        plot.finish_drag();
    };
    let canvas = view! {
        <div
            node_ref=element
            class="plot"
            class:on-job=move || plot.reading().is_some_and(|reading| reading.job_id.is_some())
            role="img"
            aria-label=figure.name()
            tabindex="0"
            inner_html=svg
            on:pointermove=move |event| plot.pointer.set(place(&event))
            on:pointerdown=press
            on:pointerup=release
            on:pointerleave=move |event| plot.leave(&event)
            on:keydown=move |event| plot.press_key(&event)
        ></div>
    };
    ui::block(
        "chart",
        [ui::region(move || plot.tools()), canvas.into_any(), ui::region(move || plot.overlay())],
    )
}

/// Shows `charts` while `has_data` says so, and otherwise why there are none.
pub fn when_drawable(
    has_data: impl Fn() -> Option<Result<bool, ApiError>> + Send + Sync + 'static,
    title: &'static str,
    advice: &'static str,
    charts: impl Fn() -> AnyView + Send + Sync + 'static,
) -> AnyView {
    let state = Memo::new(move |_| has_data());
    ui::keyed(
        move || Some(format!("{:?}", state.get())),
        move |_| match state.get() {
            None => ui::loading(),
            Some(Err(error)) => ui::failure(&error),
            Some(Ok(false)) => ui::empty(Icon::Chart, title, advice, None),
            Some(Ok(true)) => charts(),
        },
    )
}

fn zoom(address: Address, name: &str) -> Option<Range<f64>> {
    let text = address.get(name)?;
    let (start, end) = text.split_once('_')?;
    let [start, end] = [start, end].map(|bound| bound.parse::<f64>().ok().filter(|bound| bound.abs() < 1e15));
    Some(start?..end?).filter(|range| range.start < range.end)
}

/// The zoom of charts whose x is the time since `origin`, to ask the server for more detail within it.
pub fn time_window(address: Address, zoom_name: &str, origin: Millis) -> TimeWindow {
    let (from, to) =
        zoom(address, zoom_name).map(|x| (origin + x.start as Millis, origin + x.end as Millis)).unzip();
    TimeWindow { from, to }
}

impl Plot {
    fn reading(self) -> Option<Reading> {
        let (pointer, drawn) = (self.pointer.get()?, self.drawn.get()?);
        drawn.1.read(&drawn.0, pointer)
    }

    fn dragged(self) -> Option<Range<i32>> {
        let (start, (end, _)) = (self.drag_start.get()?, self.pointer.get()?);
        ((start - end).abs() >= LEAST_DRAG).then(|| start.min(end)..start.max(end))
    }

    fn finish_drag(self) {
        if let Some(columns) = self.dragged() {
            self.zoom_to(columns);
        }
        self.drag_start.set(None);
    }

    fn leave(self, event: &ev::PointerEvent) {
        self.finish_drag();
        if event.pointer_type() != "touch" {
            self.pointer.set(None);
        }
    }

    fn zoom_to(self, columns: Range<i32>) {
        let Some(drawn) = self.drawn.get() else { return };
        let range = format!("{}_{}", drawn.1.x_at(columns.start).floor(), drawn.1.x_at(columns.end).ceil());
        self.address.go(self.address.with(&[(&self.zoom_name.read_value(), &range)]));
    }

    fn zoom_out(self) {
        self.address.go(self.address.with(&[(&self.zoom_name.read_value(), "")]));
    }

    /// The arrows move the pointer, plus zooms in on it, and minus zooms out.
    fn press_key(self, event: &ev::KeyboardEvent) {
        let Some(drawn) =
            self.drawn.get().filter(|_| !event.ctrl_key() && !event.meta_key() && !event.alt_key())
        else {
            return;
        };
        let (columns, rows) = (&drawn.1.columns, &drawn.1.rows);
        let (column, row) = self.pointer.get().unwrap_or((columns.start, (rows.start + rows.end) / 2));
        let shift = |right: i32, down: i32| {
            let place = (
                (column + right).clamp(columns.start, columns.end - 1),
                (row + down).clamp(rows.start, rows.end - 1),
            );
            self.pointer.set(Some(place));
        };
        let quarter = columns.len() as i32 / 4;
        match event.key().as_str() {
            "ArrowLeft" => shift(-10, 0),
            "ArrowRight" => shift(10, 0),
            "ArrowUp" => shift(0, -10),
            "ArrowDown" => shift(0, 10),
            "+" => self.zoom_to(column - quarter..column + quarter),
            "-" => self.zoom_out(),
            "Escape" | "Tab" => return self.pointer.set(None),
            _ => return,
        }
        event.prevent_default();
    }

    fn tools(self) -> AnyView {
        let reset = || Button::new("Reset zoom").quiet().on_click(move || self.zoom_out());
        let name = self.figure.name();
        let save = Button::new(&format!("Save “{name}” as SVG")).icon_only(Icon::Download).quiet().on_click(
            move || {
                let file = format!("{}.svg", name.to_ascii_lowercase().replace(' ', "-"));
                self.drawn.get().and_then(|drawn| ui::save_file(&file, "image/svg+xml", &drawn.1.svg));
            },
        );
        let pin = pin::button_for(pin::plot(OpenWorkflow::current().id, self.figure, self.options.run(())));
        let is_zoomed = self.address.has(&self.zoom_name.read_value());
        ui::block("chart-tools row", [ui::optional(is_zoomed.then(reset)), pin, save])
    }

    fn overlay(self) -> AnyView {
        let (Some((column, row)), Some(drawn)) = (self.pointer.get(), self.drawn.get()) else {
            return ui::nothing();
        };
        let (columns, rows) = (&drawn.1.columns, &drawn.1.rows);
        let band = |span: Range<i32>| {
            let style = format!(
                "left:{}px;width:{}px;top:{}px;height:{}px",
                span.start,
                span.len(),
                rows.start,
                rows.len()
            );
            view! { <div class="plot-band" style=style></div> }.into_any()
        };
        if let Some(span) = self.dragged() {
            return band(span);
        }
        let Some(Reading { heading, entries, .. }) = self.reading() else { return ui::nothing() };
        let entries = ui::all(entries.into_iter().map(|(color, words)| {
            view! { <div><i style=format!("background:var(--{})", color.token)></i>{words}</div> }.into_any()
        }));
        let side = match column > (columns.start + columns.end) / 2 {
            true => format!("right:calc(100% - {}px)", column - 12),
            false => format!("left:{}px", column + 12),
        };
        let (cursor, top) =
            if heading.is_some() { (Some(band(column..column)), 0) } else { (None, row - 16) };
        let heading = ui::optional(heading.map(|heading| ui::span("strong", &heading)));
        let tooltip = view! { <div class="tooltip" role="tooltip" style=format!("top:{top}px;{side}")>{heading}{entries}</div> };
        ui::all([ui::optional(cursor), tooltip.into_any()])
    }
}

fn watch_width(element: NodeRef<html::Div>) -> Memo<Option<u32>> {
    struct Watch {
        observer: ResizeObserver,
        _on_resize: Closure<dyn Fn()>,
    }
    impl Drop for Watch {
        fn drop(&mut self) {
            self.observer.disconnect();
        }
    }

    let width = RwSignal::new(None);
    Effect::new(move |_: Option<Option<Watch>>| {
        let element = element.get()?;
        let measured = element.clone();
        // A redraw changes the height, which an observer must not see in the frame that it reported in.
        let on_resize = Closure::<dyn Fn()>::new(move || {
            let pixels = u32::try_from(measured.client_width()).ok().filter(|pixels| *pixels > 0);
            request_animation_frame(move || _ = width.try_set(pixels));
        });
        let observer = ResizeObserver::new(on_resize.as_ref().unchecked_ref()).ok()?;
        observer.observe(&element);
        Some(Watch { observer, _on_resize: on_resize })
    });
    Memo::new(move |_| width.get())
}
