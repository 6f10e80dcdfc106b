import { defineConfig } from 'vitest/config';

const project = (name, include, exclude = []) => ({
  test: { name, include, exclude, testTimeout: 60_000, hookTimeout: 60_000 },
});

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      project(
        'main',
        ['test/**/*.test.js'],
        ['test/**/*.redis.test.js', 'test/**/*.browser.test.js', 'test/shipped/**'],
      ),
      // These need programs besides Node; .ci/run installs them.
      project('redis', ['test/**/*.redis.test.js']),
      project('browser', ['test/**/*.browser.test.js']),
      project('shipped', ['test/shipped/*.test.js']),
    ],
  },
});
