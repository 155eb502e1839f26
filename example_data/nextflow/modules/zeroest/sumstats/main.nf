process ZEROEST_SUMSTATS {
    tag "$meta.id"
    label 'process_medium'

    // Built by `make docker`. With no dot before a slash, a pipeline would add its registry's name.
    container 'zeroest.local/zeroest:latest'

    input:
    tuple val(meta), path(sumstats, stageAs: 'gwas/*')
    tuple val(meta2), path(ref_bed, stageAs: 'panel/*'), path(ref_bim, stageAs: 'panel/*'), path(ref_fam, stageAs: 'panel/*')

    output:
    tuple val(meta), path("*.h2.tsv"), emit: tsv
    tuple val(meta), path("*.json")  , emit: json
    tuple val(meta), path("*.hsq")   , emit: hsq
    tuple val(meta), path("*.log")   , emit: log
    tuple val(meta), path("*.rg.tsv"), emit: rg, optional: true
    tuple val(meta), path("*.partition.tsv"), emit: partition, optional: true
    tuple val(meta), path("*.html")  , emit: report, optional: true
    tuple val(meta), path("*.{svg,pdf}"), emit: figures, optional: true
    tuple val(meta), path("*.samples.tsv"), emit: samples
    tuple val("${task.process}"), val('zeroest'), eval("zeroest --version | sed 's/^zeroest //'"), emit: versions_zeroest, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def variants = ref_bim ? "${ref_bim}" : ''
    def samples = ref_fam ? "${ref_fam}" : ''
    def memory = task.memory ? "--memory ${task.memory.toMega()}" : ''
    """
    gwas=()
    for file in ${sumstats}; do gwas+=(--sumstats "\$file"); done

    set -- ${ref_bed} ${variants} ${samples}
    case "\$1" in
        *.pgen) panel=(--ref-pgen "\$1" --ref-pvar "\$2" --ref-psam "\$3") ;;
        *.bgen) panel=(--ref-bgen "\$1" \${2:+"--ref-sample=\$2"}) ;;
        *.vcf | *.vcf.gz | *.vcf.bgz | *.bcf) panel=(--ref-vcf "\$1") ;;
        *) panel=(--ref-bed "\$1" --ref-bim "\$2" --ref-fam "\$3") ;;
    esac

    zeroest sumstats \\
        "\${gwas[@]}" \\
        "\${panel[@]}" \\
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
