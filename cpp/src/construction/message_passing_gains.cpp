// Algorithm 1, step 2: the block Gaussian update of each slot's user and interferer gains.
#include <cmath>

#include "construction/message_passing_state.hpp"
#include "inference/gains.hpp"
#include "inference/khatri_rao.hpp"
#include "linalg/linalg.hpp"

namespace ckmap {
namespace {

// One transmitter's columns of a slot's dictionary.
struct GainBlock {
  PathSource* source;
  const SourcePilots* pilots;
  const Matrix* delays;    // [subcarrier, path], with the pilots
  Interferer* interferer;  // null for the user
  int first;
};

// Products of expected vectors, for the pair of transmitters.
void gram_block(const GainBlock& left, const GainBlock& right, Matrix& block) {
  thread_local Matrix spatial;
  multiply(adjoint(*left.delays), *right.delays, block);
  multiply(adjoint(left.source->spatial()), right.source->spatial(), spatial);
  multiply_entries(spatial, block);
}

}  // namespace

void MessagePassing::State::update_gains_in(int index) {
  thread_local Matrix gram, block, correlation, part;
  thread_local GainPosterior posterior;
  thread_local std::vector<Matrix> modulated;
  thread_local std::vector<float> variances, exact_norms, lost_norms;
  ReceivedSlot& slot = slots[index];
  modulated.resize(std::max(modulated.size(), 1 + slot.interferers.size()));
  std::vector<GainBlock> blocks;
  int size = 0;
  const auto append = [&](PathSource& source, const SourcePilots& pilots, Interferer* interferer) {
    blocks.push_back(
        {&source, &pilots, &pilots.modulate(source.delays(), modulated[blocks.size()]), interferer, size});
    size += source.size();
  };
  append(user, slot.pilots, nullptr);
  for (Interferer& interferer : slot.interferers)
    if (interferer.source.size() > 0) append(interferer.source, interferer.pilots, &interferer);

  gram.reset(size, size);
  // With constant-modulus pilots, the user's own block is the same in every slot.
  Matrix& own_block = slot.pilots.ones ? user_gram : block;
  if (!slot.pilots.ones || user_gram.rows() == 0) gram_block(blocks[0], blocks[0], own_block);
  paste_columns(own_block, 0, gram);
  exact_norms.clear();
  for (std::size_t j = 0; j < blocks.size(); ++j) {
    for (std::size_t i = 0; i <= j && j > 0; ++i) {
      gram_block(blocks[i], blocks[j], block);
      paste_columns(block, blocks[j].first, gram, blocks[i].first);
    }
    const auto norm = static_cast<float>(energy(blocks[j].pilots->values) * geometry.array.panel_size());
    exact_norms.insert(exact_norms.end(), blocks[j].source->size(), norm);
  }
  // On the diagonal, E[Psi^H Psi] is the exact norm, not that of the expected vector.
  lost_norms.resize(size);
  for (int l = 0; l < size; ++l) {
    lost_norms[l] = std::max(exact_norms[l] - gram.real(l)[l], 0.0f);
    gram.set(l, l, exact_norms[l]);
  }
  scale(gram, static_cast<float>(1 / noise_variance));

  for (int p = 0; p < geometry.array.polarizations; ++p) {
    correlation.reset(1, size);
    variances = powers;
    for (const GainBlock& own : blocks) {
      khatri_rao_correlate(*own.delays, slot.received[p], own.source->spatial(), part);
      scale(part, static_cast<float>(1 / noise_variance));
      for (int l = 0; own.interferer && l < part.cols(); ++l) {
        const Gaussian& prior = own.interferer->extrinsic[p * part.cols() + l];
        variances.push_back(static_cast<float>(prior.variance));
        part.set(0, l, part(0, l) + Complex(prior.mean / prior.variance));
      }
      paste_columns(part, own.first, correlation);
    }
    posterior.factorize(gram, variances);
    posterior.solve(correlation);

    Matrix& residual = slot.residuals[p];
    assign(slot.received[p], residual);
    for (const GainBlock& own : blocks) {
      const int count = own.source->size();
      Matrix& means =
          own.source->observations[own.interferer ? p : index * geometry.array.polarizations + p].gains;
      copy_columns(posterior.means(), own.first, count, means);
      khatri_rao_subtract(*own.delays, means, own.source->spatial_rows(), residual);
      for (int l = 0; l < count; ++l) {
        const int i = own.first + l;
        const double power = std::norm(means(0, l)), variance = posterior.variances()[i];
        // The variance's share of tr(Sigma E[Psi^H Psi]), which is the noise variance times the
        // determination.
        expected_residual += power * lost_norms[i] + noise_variance * posterior.determination(i);
        if (!own.interferer) {
          gain_energies[l] += power + variance;
          continue;
        }
        // Rounding decides the likelihood's message when the prior dominates; the old one is then kept.
        const Gaussian& prior = own.interferer->extrinsic[p * count + l];
        if (posterior.determination(i) < 1e-4f) continue;
        const double message_variance = variance / posterior.determination(i);
        own.interferer->incoming[p * count + l] = {
            message_variance * (std::complex<double>(means(0, l)) / variance - prior.mean / prior.variance),
            message_variance};
      }
    }
    expected_residual += energy(residual);
  }
}

void MessagePassing::update_gains() {
  State& s = *state_;
  s.gain_energies.assign(s.user.size(), 0);
  s.expected_residual = 0;
  s.user_gram.reset(0, 0);
  for (int slot = 0; slot < std::ssize(s.slots); ++slot) s.update_gains_in(slot);
}

}  // namespace ckmap
