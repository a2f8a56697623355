// Prints the paths a second of QuantLib's LogNormalFwdRateIpc.
// Arguments: rates, paths, rate, volatility, period.
#include <ql/models/marketmodels/browniangenerators/mtbrowniangenerator.hpp>
#include <ql/models/marketmodels/correlations/expcorrelations.hpp>
#include <ql/models/marketmodels/driftcomputation/lmmdriftcalculator.hpp>
#include <ql/models/marketmodels/evolvers/lognormalfwdrateipc.hpp>
#include <ql/models/marketmodels/models/flatvol.hpp>

#include <chrono>
#include <iostream>

using namespace QuantLib;

int main(int, char** argv) {
    const Size rates = std::stoul(argv[1]), paths = std::stoul(argv[2]);
    const Real rate = std::stod(argv[3]), volatility = std::stod(argv[4]);
    std::vector<Time> times;
    for (Size i = 1; i <= rates + 1; ++i) times.push_back(i * std::stod(argv[5]));
    const EvolutionDescription evolution(times);
    const auto model = ext::make_shared<FlatVol>(
        std::vector<Volatility>(rates, volatility),
        ext::make_shared<ExponentialForwardCorrelation>(times, 0.9999, 0.1), evolution, 1,
        std::vector<Rate>(rates, rate), std::vector<Spread>(rates, 0.0));
    LogNormalFwdRateIpc evolver(model, MTBrownianGeneratorFactory(1), terminalMeasure(evolution));

    const auto started = std::chrono::steady_clock::now();
    for (Size path = 0; path < paths; ++path) {
        evolver.startNewPath();
        for (Size step = 0; step < rates; ++step) evolver.advanceStep();
    }
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - started;
    std::cout << paths / elapsed.count() << "\n";
}
