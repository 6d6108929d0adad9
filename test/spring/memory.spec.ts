import { springScenarios } from './scenarios.js';

describe.each(['sync', 'async'] as const)(
  "Spring's scenarios, on memory with %s methods",
  (kind) => {
    springScenarios(() => ({}), kind);
  },
);
