// Preloaded into each app. Plain JavaScript, so that no compiler shares the heap that it measures.
process.on('message', () => {
  globalThis.gc();
  process.send(process.memoryUsage().heapUsed);
});
// The channel closes however the soak ends, even by SIGKILL.
process.on('disconnect', () => process.exit(1));
