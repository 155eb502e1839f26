process ZEROEST_ESTIMATE {
    tag "$meta.id"
    label 'process_medium'

    // Built by `make docker`. With no dot before a slash, a pipeline would add its registry's name.
    container 'zeroest.local/zeroest:latest'

    input:
    tuple val(meta), path(bed, stageAs: 'study/*'), path(bim, stageAs: 'study/*'), path(fam, stageAs: 'study/*'), path(pheno, stageAs: 'pheno/*'), path(covar, stageAs: 'covar/*')
    tuple val(meta2), path(ref_bed, stageAs: 'panel/*'), path(ref_bim, stageAs: 'panel/*'), path(ref_fam, stageAs: 'panel/*')

    output:
    tuple val(meta), path("*.h2.tsv"), emit: tsv
    tuple val(meta), path("*.json")  , emit: json
    tuple val(meta), path("*.hsq")   , emit: hsq
    tuple val(meta), path("*.log")   , emit: log
    tuple val(meta), path("*.html")  , emit: report, optional: true
    tuple val(meta), path("*.{svg,pdf}"), emit: figures, optional: true
    tuple val(meta), path("*.samples.tsv"), emit: samples
    tuple val("${task.process}"), val('zeroest'), eval("zeroest --version | sed 's/^zeroest //'"), emit: versions_zeroest, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def variants = bim ? "${bim}" : ''
    def samples = fam ? "${fam}" : ''
    def ref_variants = ref_bim ? "${ref_bim}" : ''
    def ref_samples = ref_fam ? "${ref_fam}" : ''
    def panel = ref_bed ? "add --ref- ${ref_bed} ${ref_variants} ${ref_samples}" : ''
    def covariates = covar ? "--covar ${covar}" : ''
    def memory = task.memory ? "--memory ${task.memory.toMega()}" : ''
    """
    genotypes=()
    add() {
        case "\$2" in
            *.pgen) genotypes+=("\$1pgen" "\$2" "\$1pvar" "\$3" "\$1psam" "\$4") ;;
            *.bgen) genotypes+=("\$1bgen" "\$2" \${3:+"\$1sample=\$3"}) ;;
            *.vcf | *.vcf.gz | *.vcf.bgz | *.bcf) genotypes+=("\$1vcf" "\$2") ;;
            *) genotypes+=("\$1bed" "\$2" "\$1bim" "\$3" "\$1fam" "\$4") ;;
        esac
    }
    add -- ${bed} ${variants} ${samples}
    ${panel}

    zeroest estimate \\
        "\${genotypes[@]}" \\
        --pheno ${pheno} \\
        ${covariates} \\
        --threads ${task.cpus} \\
        ${memory} \\
        --temp-dir . \\
        --out '${prefix}' \\
        ${args}
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    touch '${prefix}.h2.tsv' '${prefix}.json' '${prefix}.hsq' '${prefix}.log' '${prefix}.samples.tsv'
    """
}
