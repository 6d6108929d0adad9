/* For each major version of Nest, the set-up of a new project. */

const dependencies = (nest, others) => ({
  '@nestjs/common': nest,
  '@nestjs/core': nest,
  '@nestjs/platform-express': nest,
  '@nestjs/testing': nest,
  '@types/node': '20',
  'reflect-metadata': '0.2',
  rxjs: '7',
  ...others,
});

const jest = {
  moduleFileExtensions: ['js', 'json', 'ts'],
  rootDir: 'src',
  testRegex: '.*\\.spec\\.ts$',
  transform: { '^.+\\.(t|j)s$': 'ts-jest' },
  testEnvironment: 'node',
};

const common = {
  declaration: true,
  removeComments: true,
  emitDecoratorMetadata: true,
  experimentalDecorators: true,
  allowSyntheticDefaultImports: true,
  sourceMap: true,
  outDir: './dist',
  skipLibCheck: true,
};

const nodeNext = {
  ...common,
  module: 'nodenext',
  moduleResolution: 'nodenext',
  resolvePackageJsonExports: true,
  esModuleInterop: true,
  isolatedModules: true,
  target: 'ES2023',
};

export const nest10 = {
  name: 'Nest 10',
  manifest: {
    dependencies: dependencies('10', {
      '@types/jest': '29',
      jest: '29',
      'ts-jest': '29',
      typescript: '5',
    }),
    jest,
  },
  // This resolves modules as Node 10 did: it reads `typesVersions`, and not `exports`.
  compilerOptions: { ...common, module: 'commonjs', target: 'ES2021', baseUrl: './' },
  test: ['jest', '--runInBand', '--cacheDirectory', '<rootDir>/../.jest'],
};

/** Nest 10.0 gives a lazy module no global provider, and does not tell when a factory has ended. */
export const oldestNest = ['common', 'core', 'platform-express', 'testing'].map(
  (name) => `@nestjs/${name}@10.1.0`,
);

export const nest11 = {
  name: 'Nest 11',
  manifest: {
    dependencies: dependencies('11', {
      '@swc/core': '1',
      '@types/jest': '30',
      jest: '30',
      'ts-jest': '29',
      typescript: '5',
    }),
    jest,
  },
  compilerOptions: { ...nodeNext, baseUrl: './', strictNullChecks: true },
  test: nest10.test,
};

export const nest12 = {
  name: 'Nest 12',
  manifest: {
    type: 'module',
    // Vite emits decorator metadata from version 8.
    dependencies: dependencies('12', { typescript: '6', vite: '8', vitest: '4' }),
  },
  compilerOptions: {
    ...nodeNext,
    rootDir: './src',
    strict: true,
    types: ['node', 'vitest/globals'],
  },
  test: ['vitest', 'run', '--globals', '--dir', 'src'],
};

/** What `nest build --builder swc` gives to SWC. */
export const swcOptions = {
  module: { type: 'commonjs' },
  jsc: {
    target: 'es2021',
    parser: { syntax: 'typescript', decorators: true, dynamicImport: true },
    transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
    keepClassNames: true,
  },
  swcrc: false,
};
