/** Runs checks in a compiled app, with no test runner. */
export async function runChecks(checks: Record<string, () => Promise<void>>): Promise<void> {
  // Stays if the event loop empties while a check still waits.
  process.exitCode = 1;
  for (const [name, check] of Object.entries(checks)) {
    console.log(name);
    await check();
  }
  process.exitCode = 0;
}
