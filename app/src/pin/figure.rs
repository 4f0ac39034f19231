//! The charts that can be pinned.

use weft_model::access::Panel;

/// The option that holds a [`Figure::key`].
pub const PLOT: &str = "plot";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Figure {
    Timeline,
    Usage,
    JobsCpu,
    JobsMemory,
    NodesCpu,
    NodesMemory,
    StepsMemory,
    StepsEfficiency,
    /// With the option `job`, as is the next.
    JobCpu,
    JobMemory,
    /// With the options `group`, `x`, `y` and `shade`.
    HeatMap,
}

impl Figure {
    /// In the order of the variants.
    const ALL: [(Self, &str, &str); 11] = [
        (Self::Timeline, "timeline", "Timeline"),
        (Self::Usage, "usage", "Used against requested"),
        (Self::JobsCpu, "jobs_cpu", "CPU of jobs"),
        (Self::JobsMemory, "jobs_memory", "Memory of jobs"),
        (Self::NodesCpu, "nodes_cpu", "CPU of nodes"),
        (Self::NodesMemory, "nodes_memory", "Memory of nodes"),
        (Self::StepsMemory, "steps_memory", "MaxRSS against elapsed time"),
        (Self::StepsEfficiency, "steps_efficiency", "Efficiency of steps"),
        (Self::JobCpu, "job_cpu", "CPU over time"),
        (Self::JobMemory, "job_memory", "Memory over time"),
        (Self::HeatMap, "heat_map", "Heat map"),
    ];

    /// Those that need no further options.
    pub fn of_whole_workflows() -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().map(|(figure, ..)| figure).take_while(|figure| *figure != Self::JobCpu)
    }

    pub fn of(panel: &Panel) -> Option<Self> {
        let wanted = panel.options.get(PLOT)?;
        Self::ALL.into_iter().find(|(_, key, _)| key == wanted).map(|(figure, ..)| figure)
    }

    pub fn key(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_figure_finds_its_own_row() {
        for (figure, key, name) in Figure::ALL {
            assert_eq!((figure.key(), figure.name()), (key, name));
        }
    }
}
