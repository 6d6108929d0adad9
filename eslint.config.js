import { dirname, join, relative, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** From the top down. A folder of `lib` imports only from its own layer and from those below. */
const LAYERS = [
  ['index'],
  ['integrations'],
  ['nest'],
  ['sql'],
  ['invocation'],
  ['cache'],
  ['tracking'],
  ['transactions'],
  ['backends'],
  ['stores'],
  ['format'],
  ['expression', 'keys', 'values', 'options', 'util'],
];
const FIRST_WITHOUT_NEST = LAYERS.findIndex((layer) => layer.includes('tracking'));

function layerOf(path) {
  const [folder] = relative(join(import.meta.dirname, 'lib'), path).split(sep);
  const layer = LAYERS.findIndex((names) => names.includes(folder.replace(/\.[jt]s$/, '')));
  if (layer < 0) throw new Error(`lib/${folder} has no place in LAYERS.`);
  return layer;
}

const importsPointDown = {
  create(context) {
    const own = layerOf(context.filename);
    const check = ({ source }) => {
      const name = source?.value;
      if (typeof name !== 'string') return;
      const upward = name.startsWith('.')
        ? layerOf(join(dirname(context.filename), name)) < own
        : name.startsWith('nestjs-caching') ||
          (name.startsWith('@nestjs/') && own >= FIRST_WITHOUT_NEST);
      if (upward)
        context.report({
          node: source,
          message: 'This import points up: see docs/architecture.md.',
        });
    };
    return {
      'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration': check,
    };
  },
};

export default defineConfig(
  globalIgnores(['**/dist', 'coverage', '.servers']),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: {
      parserOptions: {
        project: ['tsconfig.json', 'test/tsconfig.json', 'bench/tsconfig.json'],
        tsconfigRootDir: import.meta.dirname,
      },
    },
  },
  {
    files: ['lib/**/*.ts', 'sample-app/**/*.ts', 'bench/**/*.ts'],
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['lib/**/*.ts'],
    plugins: { local: { rules: { 'imports-point-down': importsPointDown } } },
    rules: { 'local/imports-point-down': 'error' },
  },
  {
    // Tests carry no annotations, and pass wrong input on purpose.
    files: ['test/**/*.ts'],
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unsafe-argument': 'off',
      '@typescript-eslint/no-unsafe-assignment': 'off',
      '@typescript-eslint/no-unsafe-call': 'off',
      '@typescript-eslint/no-unsafe-member-access': 'off',
      '@typescript-eslint/no-unsafe-return': 'off',
      '@typescript-eslint/require-await': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { args: 'none' }],
    },
  },
);
