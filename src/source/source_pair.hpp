#pragma once

#include "source/source.hpp"

namespace sketchmul {

/// The terms of A·B. If the two sides have the same terms, they are one object.
template <class T>
class SourcePair {
 public:
  /// Throws ShapeError if the inner dimensions differ.
  SourcePair(const Operand<T>& a, const Operand<T>& b, const std::string& a_name = "A",
             const std::string& b_name = "B");
  /// Operands that `make_source` turns into equally many terms. A null `right` is the left again.
  SourcePair(const Operand<T>& left, const Operand<T>* right, SourceName left_name,
             SourceName right_name);

  const Source<T>& left() const { return *left_; }
  const Source<T>& right() const { return right_ ? *right_ : *left_; }
  bool symmetric() const { return right_ == nullptr; }

 private:
  std::unique_ptr<Source<T>> left_;
  std::unique_ptr<Source<T>> right_;
};

}  // namespace sketchmul
