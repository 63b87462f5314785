// Usage: node score.mjs SUITE_DIRECTORY RESULTS_FILE
// Prints "GROUP/KIND pass|fail ID RESULT" for each required and optimal test. One passes only if its dependencies do.
import fs from 'fs'

const [suite, resultsFile] = process.argv.slice(2)
const results = JSON.parse(fs.readFileSync(resultsFile))
const groups = {
  http: (await import(`${suite}/tests/index.mjs`)).default.flatMap(section => section.tests),
  surrogate: (await import(`${suite}/tests/surrogate-control.mjs`)).default.tests
}
const tests = new Map(Object.values(groups).flat().map(test => [test.id, test]))
const passes = id => results[id] === true && (tests.get(id).depends_on ?? []).every(passes)

for (const [group, members] of Object.entries(groups)) {
  for (const { id, kind = 'required', browser_only: isForBrowsers } of members) {
    if (kind !== 'check' && !isForBrowsers) console.log(`${group}/${kind}`, passes(id) ? 'pass' : 'fail', id, JSON.stringify(results[id]))
  }
}
