// Timelines. Python sees immutable ones, which any thread may read.
#include <tuple>

#include "bindings/arrays.hpp"
#include "time/answers.hpp"
#include "time/estimates.hpp"
#include "time/search.hpp"

namespace gammatwo::bindings {
namespace {

// The arrays are the parents, starts, groups, slopes and covariance.
using ConditionalArrays = std::tuple<Integers, Integers, Integers, Doubles, Doubles>;

Timeline restored_timeline(const Integers& owners, const Integers& is_cut, const Integers& starts,
                           const Integers& volumes, const Integers& parents,
                           const Doubles& covariance, const Doubles& spend,
                           const std::vector<ConditionalArrays>& merges, double first_target) {
  Timeline::Conditionals conditionals;
  for (const auto& [own_parents, own_starts, groups, slopes, own_covariance] : merges) {
    conditionals.push_back(std::make_shared<Conditional>(
        Conditional{as_vector(own_parents), as_vector(own_starts), CellGroups(as_vector(groups)),
                    as_rows(slopes), as_rows(own_covariance)}));
  }
  Partition partition{as_vector(owners), as_vector(is_cut), as_vector(starts), as_vector(volumes),
                      as_vector(parents)};
  return {std::move(partition), as_rows(covariance), as_vector(spend), std::move(conditionals),
          first_target};
}

template <Indices Partition::* Member>
py::array part_of_partition(const Timeline& self) {
  return to_numpy(self.partition().*Member);
}

py::list conditionals_of(const Timeline& self) {
  using py::literals::operator""_a;
  py::list listed;
  for (const auto& merge : self.conditionals()) {
    const auto& [parents, starts, groups, slopes, covariance] = *merge;
    listed.append(py::dict("parents"_a = to_numpy(parents), "starts"_a = to_numpy(starts),
                           "groups"_a = to_numpy(groups.of), "firsts"_a = to_numpy(groups.firsts),
                           "others"_a = to_numpy(groups.others), "slopes"_a = to_numpy(slopes),
                           "covariance"_a = to_numpy(covariance)));
  }
  return listed;
}

// Each step is its kind, numbered as in TimelinePlan, and then its fields.
py::object planned_steps(const Timeline& self, const Integers& labels, Index count, double target,
                         const Doubles& left, bool is_wanted_at_any_price, Index cells_kept,
                         Index recent_cells) {
  const PeriodSets sets(as_vector(labels), count);
  const Headroom room{as_vector(left), is_wanted_at_any_price};
  const std::optional<TimelinePlan> plan =
      without_gil([&] { return plan_steps(self, sets, target, room, {cells_kept, recent_cells}); });
  if (!plan) return py::none();
  py::list steps;
  for (const auto& step : plan->steps) {
    py::tuple fields;
    if (const auto* cut = std::get_if<Refinement>(&step)) {
      fields = py::make_tuple(to_numpy(cut->starts), to_numpy(cut->ends), to_numpy(cut->scales),
                              cut->target);
    } else if (const auto* row = std::get_if<Vector>(&step)) {
      fields = py::make_tuple(to_numpy(*row));
    } else {
      fields = py::make_tuple(to_numpy(std::get<CellGroups>(step).of));
    }
    steps.append(py::make_tuple(step.index(), fields));
  }
  return py::make_tuple(steps, to_numpy(plan->cost));
}

void bind_timeline_steps(py::class_<Timeline>& timeline) {
  timeline.def("plan", &planned_steps)
      .def("refined",
           [](const Timeline& self, const Integers& starts, const Integers& ends,
              const Doubles& scales, double target) {
             const Refinement step{as_vector(starts), as_vector(ends), as_vector(scales), target};
             return without_gil([&] { return self.refined(step); });
           })
      .def("appended",
           [](const Timeline& self, const Doubles& row) {
             const auto view = as_vector(row);
             return without_gil([&] { return self.appended(view); });
           })
      .def("merged",
           [](const Timeline& self, const Integers& groups) {
             const auto view = as_vector(groups);
             return without_gil([&] { return self.merged(CellGroups(view)); });
           })
      .def("estimates_after_refinement",
           [](const Timeline& self, const Doubles& estimates, const Integers& starts,
              const Integers& ends, const Doubles& scales, const Doubles& noisy) {
             const Refinement step{as_vector(starts), as_vector(ends), as_vector(scales), 0};
             const auto x = as_rows(estimates), y = as_rows(noisy);
             return to_numpy(
                 without_gil([&] { return estimates_after_refinement(self, x, step, y); }));
           })
      .def("estimates_after_row",
           [](const Timeline& self, const Doubles& estimates, const Doubles& row,
              const Doubles& noisy) {
             const auto x = as_rows(estimates);
             const auto r = as_vector(row), y = as_vector(noisy);
             return to_numpy(without_gil([&] { return estimates_after_row(self, x, r, y); }));
           })
      .def("estimates_after_merge", [](const Timeline& self, const Doubles& estimates) {
        const auto x = as_rows(estimates);
        auto [residuals, sums] = without_gil([&] { return estimates_after_merge(self, x); });
        return py::make_tuple(to_numpy(std::move(residuals)), to_numpy(std::move(sums)));
      });
}

void bind_timeline_answers(py::class_<Timeline>& timeline) {
  timeline
      .def("variances",
           [](const Timeline& self, const Integers& labels, Index count) {
             const PeriodSets sets(as_vector(labels), count);
             return to_numpy(without_gil([&] { return set_variances(self, sets); }));
           })
      .def("covariances",
           [](const Timeline& self, const Integers& labels, Index count,
              const Integers& other_labels, Index other_count) {
             const PeriodSets ours(as_vector(labels), count);
             const PeriodSets theirs(as_vector(other_labels), other_count);
             return to_numpy(without_gil([&] { return set_covariances(self, ours, theirs); }));
           })
      .def("sums", [](const Timeline& self, const Integers& labels, Index count,
                      const std::vector<Doubles>& estimates) {
        const PeriodSets sets(as_vector(labels), count);
        std::vector<Eigen::Map<const RowMatrix>> views;
        views.reserve(estimates.size());
        for (const Doubles& stage : estimates) views.push_back(as_rows(stage));
        return to_numpy(without_gil([&] { return set_sums(self, sets, views); }));
      });
}

}  // namespace

void bind_time(py::module_& module) {
  py::class_<Timeline> timeline(module, "Timeline");
  timeline.def(py::init<Index>())
      .def(py::init(&restored_timeline))
      .def_property_readonly("first_target", &Timeline::first_target)
      .def("owners", &part_of_partition<&Partition::owners>)
      .def("is_cut", &part_of_partition<&Partition::is_cut>)
      .def("starts", &part_of_partition<&Partition::starts>)
      .def("volumes", &part_of_partition<&Partition::volumes>)
      .def("parents", &part_of_partition<&Partition::parents>)
      .def("covariance", [](const Timeline& self) { return to_numpy(self.covariance()); })
      .def("spend", [](const Timeline& self) { return to_numpy(self.spend()); })
      .def("conditionals", &conditionals_of);
  bind_timeline_steps(timeline);
  bind_timeline_answers(timeline);
}

}  // namespace gammatwo::bindings
