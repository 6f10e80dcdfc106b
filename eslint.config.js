import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

/** What each folder of src/ may import. See docs/architecture.md. */
const layers = {
  common: [],
  sandbox: [],
  telemetry: ['common'],
  network: ['common'],
  schemes: ['common'],
  credentials: ['common', 'network', 'schemes'],
  config: ['common', 'network', 'schemes', 'credentials'],
  upstream: ['common', 'network', 'schemes', 'credentials', 'config'],
  gateway: ['common', 'network', 'schemes', 'credentials', 'config', 'upstream', 'telemetry'],
};

const importRules = Object.entries(layers).map(([layer, allowed]) => {
  const forbidden = [...Object.keys(layers), 'cli'].filter((name) => ![layer, ...allowed].includes(name));
  const patterns = [
    {
      regex: `^(\\.\\./)+(${forbidden.join('|')})/`,
      message: `Imports point one way: ${layer}/ may use ${allowed.join(', ') || 'no other folder'}.`,
    },
  ];
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
});

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  { rules: { curly: ['error', 'multi-line'] } },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
    },
  },
  importRules,
  {
    files: ['test/**/*.js'],
    languageOptions: {
      globals: Object.fromEntries(Object.getOwnPropertyNames(globalThis).map((name) => [name, 'readonly'])),
    },
  },
);
