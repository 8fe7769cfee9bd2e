$schema: https://json-schema.org/draft/2020-12/schema
description: Settings of the endocf workflow
# replication/settings.py adds the names of the samples and of the experiments from their registries.
type: object
additionalProperties: false
$defs:
  repetitions: {type: integer, minimum: 3}
  n_boot: {type: integer, minimum: 2, maximum: 5000000}
  chunk_size: {type: integer, minimum: 1}
  n: {type: array, items: {type: integer, minimum: 20}, minItems: 1, uniqueItems: true}
  name: {pattern: "^[A-Za-z0-9][A-Za-z0-9_-]*$"}
  experiment:
    type: object
    additionalProperties: false
    properties:
      repetitions: {$ref: "#/$defs/repetitions"}
      chunk_size: {$ref: "#/$defs/chunk_size"}
      n_boot: {$ref: "#/$defs/n_boot"}
      n: {$ref: "#/$defs/n"}
      rivals: {type: boolean}
      layouts: {type: array, items: {type: integer, minimum: 0}, minItems: 2, maxItems: 2}
      precise: {$ref: "#/$defs/experiment"}
  read:
    type: object
    propertyNames: {enum: [sheet, encoding, delimiter, decimal, text, max_gb]}
    properties:
      text: {type: [string, array], items: {type: string}}
      max_gb: {type: number, exclusiveMinimum: 0}
    additionalProperties: {type: string}
properties:
  seed: {type: integer, minimum: 0}
  sample: {type: string}
  repetitions: {$ref: "#/$defs/repetitions"}
  n_boot: {$ref: "#/$defs/n_boot"}
  chunk_size: {$ref: "#/$defs/chunk_size"}
  precise_factor: {type: integer, minimum: 1}
  application:
    type: object
    additionalProperties: false
    properties:
      n_boot: {$ref: "#/$defs/n_boot"}
      weights: {type: [string, "null"]}
  scoreboard:
    type: object
    additionalProperties: false
    properties:
      n_boot: {$ref: "#/$defs/n_boot"}
  confounders:
    type: object
    additionalProperties: false
    properties:
      n_boot: {$ref: "#/$defs/n_boot"}
      noise_draws: {type: integer, minimum: 1}
  experiments:
    type: object
    additionalProperties: {$ref: "#/$defs/experiment"}
  precise_only:
    type: object
    additionalProperties: {$ref: "#/$defs/experiment"}
  resources:
    type: object
    additionalProperties: false
    properties:
      mem_mb: {type: integer, minimum: 1}
      runtime: {type: integer, minimum: 1}
  studies:
    type: object
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [file, formula, endogenous]
      properties:
        file: {type: string}
        formula: {type: string}
        endogenous: {type: [string, array], items: {type: string}, minItems: 1}
        cluster: {type: [string, array], items: {type: string}, maxItems: 2}
        absorb: {type: [string, array], items: {type: string}}
        time: {type: string}
        unit: {type: string}
        cov: {enum: [hac, block]}
        bandwidth: {type: integer, minimum: 0}
        weights: {type: string}
        n_boot: {$ref: "#/$defs/n_boot"}
        benchmark: {type: array, items: {type: string}}
        label: {type: string}
        read: {$ref: "#/$defs/read"}
  custom_simulations:
    type: object
    propertyNames: {$ref: "#/$defs/name"}
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        file: {type: string, minLength: 1}
        depends_on: {type: array, items: {type: string, minLength: 1}}
        repetitions: {$ref: "#/$defs/repetitions"}
        chunk_size: {$ref: "#/$defs/chunk_size"}
        n_boot: {$ref: "#/$defs/n_boot"}
        n: {$ref: "#/$defs/n"}
        designs:
          anyOf:
            - const: paper
            - type: array
              minItems: 1
              items:
                type: object
                additionalProperties: false
                required: [dgp, error, dependence, rho]
                properties:
                  dgp: {enum: [dgp1, dgp2]}
                  error: {type: string}
                  dependence: {type: number}
                  rho: {type: number}
                  scale_z: {type: boolean}
                  noise: {enum: [constant, rising, falling]}
                  latent_skewness: {type: number}
                  spread_by_x: {type: number}
  samples:
    type: object
    additionalProperties: false
    properties:
      march1988:
        type: object
        additionalProperties: false
        properties:
          sha256: {type: [string, "null"], pattern: "^[0-9a-fA-F]{64}$"}
      morg1988:
        type: object
        additionalProperties: false
        properties:
          <<: &download
            url: {type: string, pattern: "^https?://"}
            file: {type: string, minLength: 1}
            sha256: {type: [string, "null"], pattern: "^[0-9a-fA-F]{64}$"}
            timeout: {type: number, exclusiveMinimum: 0}
            retries: {type: integer, minimum: 0}
          keep_imputed: {type: boolean}
          imputation_flags:
            {type: array, items: {enum: [I25a, I25c, I25d]}, minItems: 1, uniqueItems: true}
          extend_top_code: {type: boolean}
          keep_unknown_smsa: {type: boolean}
          ages: {type: array, items: {type: integer}, minItems: 2, maxItems: 2}
          experience_offset: {type: integer, minimum: 5, maximum: 6}
          wages_1979: {type: array, items: {type: number}, minItems: 2, maxItems: 2}
      morg8385:
        type: object
        additionalProperties: false
        properties: *download
      authors:
        type: object
        additionalProperties: false
        properties:
          files: {type: array, items: {type: string}, minItems: 1, uniqueItems: true}
          filter: {type: [string, "null"]}
          wage_is_log: {type: boolean}
          columns:
            type: object
            propertyNames: {enum: [wage, educ, exper, married, parttime, union, smsa, nonwhite]}
            additionalProperties: {type: string}
          sha256:
            type: object
            additionalProperties: {type: string, pattern: "^[0-9a-fA-F]{64}$"}
          read: {$ref: "#/$defs/read"}
