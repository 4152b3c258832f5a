// A function from model/listing.py: a tape with one operation a wave.
#pragma once
#include <cstring>

#include "tables.h"

namespace estim {

class Listing {
 public:
  Listing(Tables& tables, const std::string& name, int inputs, int outputs = ANY)
      : inputs_(inputs), constants_(tables.array(name + ".constants", 1, ANY)),
        codes_(tables.indices(name + ".codes", ANY, std::count(OPERATIONS, OPERATIONS + std::strlen(OPERATIONS), ' '))),
        start_(inputs + constants_.columns), size_(start_ + codes_.size()),
        operands_(tables.indices(name + ".operands", 3 * codes_.size(), size_)),
        outputs_(tables.indices(name + ".outputs", outputs, size_)) {
    for (size_t i = 0; i < operands_.size(); ++i) Tables::require(size_t(operands_[i]) < start_ + i / 3, name);
  }

  struct Values { double *nodes, *outputs; };

  int outputs() const { return outputs_.size(); }

  Values operator()(const double* inputs) const {
    const Values x{zeros(1, size_).data, zeros(1, outputs()).data};
    std::copy_n(constants_.data, constants_.columns, std::copy_n(inputs, inputs_, x.nodes));
    run_tape(tape(), codes_.data(), x.nodes);
    for (int i = 0; i < outputs(); ++i) x.outputs[i] = x.nodes[outputs_[i]];
    return x;
  }

  // The adjoints of the inputs, from those of the first `count` outputs.
  double* pull_back(Values at, const double* bar, int count) const {
    double* nodes = zeros(1, size_).data;
    for (int i = 0; i < count; ++i) nodes[outputs_[i]] += bar[i];
    pull_tape(tape(), codes_.data(), at.nodes, nodes);
    return nodes;
  }

 private:
  Tape tape() const { return {operands_.data(), int(codes_.size()), 1, start_}; }

  int inputs_;
  Array constants_;
  std::vector<int32_t> codes_;
  int start_, size_;
  std::vector<int32_t> operands_, outputs_;
};

}  // namespace estim
