# Times are seconds from the start of the plan. Each robot ends where it began.
format: 1
jobs:
  - {from: Pharmacy, to: Ward 2, seconds: 5, latest: 120}
  - {from: Pharmacy, to: Ward 1, seconds: 5}
  - {from: Kitchen, to: Ward 1, load: 2, seconds: 10}
  - {from: Ward 2, to: Lab, seconds: 5}
  - {visit: Kitchen, seconds: 15, earliest: 60}
capacity: 2
